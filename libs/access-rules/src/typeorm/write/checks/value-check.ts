import type { EntityMetadata } from 'typeorm';
import { and, asFlag, FALSE } from '../../../sql/condition.js';
import { groupBy } from '../../../util/lists.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { toDriverSql } from '../../internals/builder.js';
import { type ColumnMetadata, rootOf } from '../../internals/metadata.js';
import { isAmong, isKeptUpToDate, overlap } from '../rows/columns.js';
import { columnsReadBy, type Requirement } from '../rows/requirement.js';
import { type Key, RowSql, type RowTest } from '../rows/row-sql.js';
import { uniqueKeysOf } from '../rows/unique-keys.js';
import { isPlain, plainText, type Values } from '../rows/values.js';
import type { ChangeSet } from './change-set.js';

/** What one statement is about to write. */
export interface Proposed {
  readonly metadata: EntityMetadata;
  readonly values: readonly Values[];
  readonly valueOf: (row: Values, column: ColumnMetadata) => unknown;
  /** The columns in which a stored row takes one of these values, and so may lose its own. */
  readonly changed?: readonly ColumnMetadata[];
  /** Finds the stored rows that must pass too. Each test is a select of its own. */
  readonly stored?: readonly RowTest[];
}

/** PostgreSQL and MariaDB can. MySQL has another syntax for rows of values, and no RETURNING. */
export function canJudgeValues({ dialect, dataSource }: Catalog): boolean {
  return !!dialect.proposals && dataSource.driver.isReturningSqlSupported('insert');
}

/**
 * Judges values before they are written, so that one select does the look-ups for old and new rows.
 * If all pass, it gives a test that looks nothing up, and that holds only for a row which meets the
 * parts. The statement must insist on it: a row may change meanwhile, or be stored otherwise.
 */
export async function judgeValues(
  set: ChangeSet,
  parts: readonly Requirement[],
  proposed: Proposed,
): Promise<RowTest | undefined> {
  const { metadata, values, changed = [], stored = [] } = proposed;
  const { connection } = set;
  const { catalog } = connection;
  const { dialect } = catalog;
  if (!canJudgeValues(catalog) || !parts.every((part) => isForeseeable(set, part, proposed)))
    return undefined;
  const read = columnsReadBy(parts, metadata);
  const keys = keysOf(set, read, proposed);
  if (!keys) return undefined;
  const isEvident = (key: Key): boolean =>
    parts.every((part) => part.asksJustFor(metadata, read, key));
  if (stored.length === 0 && keys.every(isEvident)) return (row) => row.meets(...parts);

  const lookups = parts.filter(({ hasLookups }) => hasLookups);
  // An updated row has its old values in one group, and given ones in the other.
  const groups = [
    ...groupBy(columnsReadBy(lookups, metadata), (column) => isAmong(column, changed)).values(),
  ];
  const textsOf = (sql: RowSql): string[] =>
    groups.map((group) => dialect.proposals!.rowText(group.map((column) => sql.column(column))));

  const sql = new RowSql(catalog, rootOf(metadata), catalog.escape('judged'));
  sql.count = stored.length > 0 ? values.length : keys.length;
  const items = [asFlag(sql.meets(...parts)), ...textsOf(sql)];
  const selection = items.map((item, index) => `${item} AS acl_c${index}`).join(', ');
  const text = `SELECT ${selection} FROM (${rowsOf(sql, read, keys, stored)}) ${sql.qualifier}`;
  const { records } = (await connection.send(
    ...toDriverSql(catalog.dataSource, text, sql.parameters.copyTo({})),
  )) as { records: Record<string, unknown>[] };
  if (records.length === 0 || records.some((row) => Number(row.acl_c0) !== 1)) return undefined;

  const passed = groups.map((_, index) => [
    ...new Set(records.map((row) => row[`acl_c${index + 1}`])),
  ]);
  return (row) =>
    and([
      row.meets(...parts.filter(({ hasLookups }) => !hasLookups)),
      ...textsOf(row).map((one, at) =>
        dialect.inList(one, passed[at]!, false, row.parameters.bind),
      ),
    ]);
}

/** Whether some values get the same verdict before the statement as they would after it. */
function isForeseeable(set: ChangeSet, part: Requirement, proposed: Proposed): boolean {
  const { metadata, changed = [] } = proposed;
  const read = columnsReadBy([part], metadata);
  if (part.isNever || part.previous.length > 0 || read.some(isKeptUpToDate)) return false;
  if (set.bearsOn(part, metadata, [{ kind: 'insert', metadata, assigned: [] }])) return false;
  if (!part.hasLookups) return true;
  const own = read.filter((column) => isAmong(column, changed));
  return (
    read.every((column) => isPlain(column, set.rules.catalog)) &&
    (own.length === 0 || own.length === read.length) &&
    // A foreign key may pass the change on to what is looked up.
    !overlap(own, uniqueKeysOf(metadata).flat())
  );
}

function keysOf(
  { rules }: ChangeSet,
  columns: readonly ColumnMetadata[],
  { values, valueOf }: Proposed,
): Key[] | undefined {
  const keys = new Map<string, Key>();
  for (const row of values) {
    const key = columns.map((column) => plainText(column, valueOf(row, column), rules.catalog));
    if (key.includes(undefined)) return undefined;
    keys.set(JSON.stringify(key), key as Key);
  }
  return [...keys.values()];
}

/**
 * The first select gives the union its types, also if it has no row. Only numbers are made distinct,
 * as a collation may take two texts for one.
 */
function rowsOf(
  { catalog, metadata, parameters }: RowSql,
  read: readonly ColumnMetadata[],
  keys: readonly Key[],
  stored: readonly RowTest[],
): string {
  if (read.length === 0) return 'SELECT 1 AS acl_c';
  const table = new RowSql(catalog, metadata, undefined, parameters);
  const columns = read.map((column) => table.column(column));
  const head = `SELECT ${columns.map(({ name }) => name).join(', ')} FROM ${table.qualifier} WHERE `;
  return [
    ...(stored.length > 0 ? stored.map((test) => head + test(table)) : [head + FALSE]),
    catalog.dialect.proposals!.rowsOf(table.qualifier, columns, keys, parameters.bind),
  ].join(columns.every(({ form }) => form === 'decimal') ? ' UNION ' : ' UNION ALL ');
}
