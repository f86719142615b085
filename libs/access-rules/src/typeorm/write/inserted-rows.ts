import type { ObjectLiteral, QueryResult } from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import { type ColumnMetadata, rootOf } from '../internals/metadata.js';
import { batchesOf, type RowQuery, type StoredRow, storedValue } from './row-query.js';
import { type Amendment, LAST, type Statement } from './statement.js';
import type { WriteContext } from './write-context.js';

export interface Inserted {
  /** As TypeORM would have had it. */
  readonly result: QueryResult;
  /** The rows that the statement inserted or updated, with their primary keys. */
  readonly rows: StoredRow[];
}

/** The values of an insert, or undefined if it takes its rows from a select. */
export function insertedRowsOf({ builder }: Statement): ObjectLiteral[] | undefined {
  const { valuesSet, insertFromSelect } = builder.expressionMap;
  return insertFromSelect ? undefined : [valuesSet as ObjectLiteral | ObjectLiteral[]].flat();
}

/** Runs an insert, and learns which rows it wrote. */
export async function runInsert(
  context: WriteContext,
  statement: Statement,
  amend: (query: RowQuery) => Amendment = (query) => ({ query }),
): Promise<Inserted> {
  const { metadata, plan, qualifier } = statement;
  const { dataSource, dialect } = context.catalog;
  const amendment = await context.query(
    metadata,
    (query) => amend(query.select(metadata.primaryColumns)),
    qualifier,
  );
  if (!dialect.alwaysReturnsInserts && !dataSource.driver.isReturningSqlSupported('insert')) {
    return runAndSearch(context, statement, amendment);
  }

  const { query, edits = [] } = amendment;
  const { end, hasReturning } = plan.scan;
  const returning = [
    // The sqlite3 driver drops the rows of a statement that starts with INSERT.
    { at: 0, rank: 0, write: () => ' ' },
    { at: end, rank: LAST, write: () => `${hasReturning ? ',' : ' RETURNING'} ${query.selection}` },
  ];
  const result = await statement.run(context.runner, {
    ...amendment,
    edits: [...edits, ...returning],
  });
  const rows = query.rowsOf(result.records);
  result.records = hasReturning ? result.records.map(withoutOurColumns) : [];
  result.raw = hasReturning ? result.records : await plainRaw(context, statement, rows);
  return { result, rows };
}

/** The sets of columns in which an insert's values may conflict with a stored row. */
export function conflictSets({ metadata, builder, plan }: Statement): ColumnMetadata[][] {
  const { conflict } = builder.expressionMap.onUpdate ?? {};
  if (Array.isArray(conflict) && plan.scan.insert.conflictUpdate) {
    const named = conflict.map((name) => metadata.findColumnWithDatabaseName(name));
    if (named.length > 0 && !named.includes(undefined)) return [named as ColumnMetadata[]];
  }
  const { uniques, indices } = rootOf(metadata);
  const unique = [...uniques, ...indices.filter(({ isUnique }) => isUnique)].map(
    ({ columns }) => columns,
  );
  const names = [metadata.primaryColumns, ...unique].map((set) =>
    set.map(({ databaseName }) => databaseName),
  );
  return [...names, Array.isArray(conflict) ? conflict : []]
    .map((set) => set.map((name) => metadata.findColumnWithDatabaseName(name)))
    .filter((set): set is ColumnMetadata[] => set.length > 0 && !set.includes(undefined));
}

/** The stored rows, hidden or not, that share a unique value with one of the insert's. */
export async function findConflicts(
  context: WriteContext,
  statement: Statement,
  lock: string,
): Promise<StoredRow[]> {
  const { metadata } = statement;
  const sets = conflictSets(statement);
  const found = new Map<string, StoredRow>();
  for (const set of sets) {
    const values = valuesOf(context, statement, set);
    for (const row of await context.lookUp(
      metadata,
      set,
      values,
      (query) => query.select(sets.flat()),
      lock,
    )) {
      found.set(row.identity(metadata.primaryColumns), row);
    }
  }
  return [...found.values()];
}

function valuesOf(
  { catalog }: WriteContext,
  statement: Statement,
  columns: readonly ColumnMetadata[],
): unknown[][] {
  const { locallyGenerated } = statement.builder.expressionMap;
  const written = new Set(statement.builder.getInsertedColumns!());
  return (insertedRowsOf(statement) ?? []).map((row, index) =>
    columns.map((column) => {
      const given = written.has(column) ? storedValue(column, row, catalog) : undefined;
      const value =
        given === undefined ? storedValue(column, locallyGenerated[index] ?? {}, catalog) : given;
      const hasConstantDefault = ['string', 'number'].includes(typeof column.default);
      return value === undefined && hasConstantDefault ? column.default : value;
    }),
  );
}

/** MySQL has no RETURNING. The rows are found by their unique values, or else by the new ids. */
async function runAndSearch(
  context: WriteContext,
  statement: Statement,
  amendment: Amendment,
): Promise<Inserted> {
  const { metadata, builder } = statement;
  const { lookupLock } = context.catalog.dialect;
  const { onIgnore, onUpdate } = builder.expressionMap;
  const count = insertedRowsOf(statement)?.length ?? 0;
  const valuesBySet = conflictSets(statement).map((set) => valuesOf(context, statement, set));
  const identities = Array.from({ length: count }, (_, index) =>
    valuesBySet.map((values) => values[index]!).find((values) => batchesOf([values]).length > 0),
  );
  const refusal = new AccessRuleError(
    `MySQL cannot tell which rows of ${metadata.name} this insert writes, so they cannot be ` +
      'checked. Give every row its key or none, or insert them one by one.',
  );

  const isByValue = count > 0 && identities.every(Boolean);
  const [key, ...otherKeys] = metadata.primaryColumns;
  const isByNewId =
    key!.generationStrategy === 'increment' &&
    otherKeys.length === 0 &&
    batchesOf(valuesBySet[0]!).length === 0 &&
    (count === 1 || (count > 1 && !onIgnore && !onUpdate));
  if (!isByValue && !isByNewId) throw refusal;

  const isSkipping =
    isByValue && !statement.plan.scan.insert.duplicateKeyUpdate && (onIgnore || onUpdate);
  const skipped = isSkipping ? await findConflicts(context, statement, '') : [];
  const result = await statement.run(context.runner, amendment);
  if (isByValue) {
    const found = await findConflicts(context, statement, lookupLock);
    if (found.length < new Set(identities.map((values) => JSON.stringify(values))).size)
      throw refusal;
    const old = new Set(skipped.map((row) => row.identity(metadata.primaryColumns)));
    return { result, rows: found.filter((row) => !old.has(row.identity(metadata.primaryColumns))) };
  }

  const { insertId } = result.raw as { insertId: number | string };
  if (!Number(insertId)) return { result, rows: [] };
  const [{ step }] = (await context.runner.query('SELECT @@auto_increment_increment AS step')) as [
    { step: number },
  ];
  const ids = identities.map((_, index) => [
    String(BigInt(insertId) + BigInt(index) * BigInt(step)),
  ]);
  const describe = (query: RowQuery): unknown => query.select(conflictSets(statement).flat());
  const rows = await context.lookUp(metadata, [key!], ids, describe, lookupLock);
  if (rows.length !== count) throw refusal;
  return { result, rows };
}

function withoutOurColumns(record: ObjectLiteral): ObjectLiteral {
  return Object.fromEntries(Object.entries(record).filter(([name]) => !/^acl_c\d+$/.test(name)));
}

/** What the driver answers to an insert that has no RETURNING. */
async function plainRaw(
  context: WriteContext,
  { metadata }: Statement,
  rows: readonly StoredRow[],
): Promise<unknown> {
  const { dataSource, dialect } = context.catalog;
  if (dialect.syntax === 'mysql') {
    const generated = metadata.primaryColumns.filter(
      (column) => column.generationStrategy === 'increment',
    );
    return { affectedRows: rows.length, insertId: Number(rows[0]?.texts(generated)[0] ?? 0) };
  }
  if (dialect.syntax === 'postgres' || dataSource.options.type === 'sqljs') return [];
  const [{ id }] = (await context.runner.query('SELECT last_insert_rowid() AS id')) as [
    { id: number },
  ];
  return id;
}
