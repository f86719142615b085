import type { ObjectLiteral, QueryResult } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { identityOf, listOf } from '../../../util/lists.js';
import { byValues } from '../rows/named-rows.js';
import type { RowQuery, StoredRow } from '../rows/row-query.js';
import { findConflicts, uniqueKeysOf } from '../rows/unique-keys.js';
import { completeKeys, newValue, type Values } from '../rows/values.js';
import { runSelecting } from './returning.js';
import type { Amendment, Statement } from './statement.js';

export interface Inserted {
  /** As TypeORM would have had it. */
  readonly result: QueryResult;
  /** The rows that the statement inserted or updated. */
  readonly rows: StoredRow[];
  /** They are in the order of its values. */
  readonly isInOrder: boolean;
}

/** Runs an insert, and learns which rows it wrote. */
export type RunInsert = (query: RowQuery, amendment?: Amendment) => Promise<Inserted>;

/** Undefined if the database cannot tell the rows of this insert. */
export function insertRunner(
  statement: Statement,
  values?: readonly Values[],
): RunInsert | undefined {
  const { dialect, dataSource } = statement.connection.catalog;
  if (dialect.alwaysReturnsInserts || dataSource.driver.isReturningSqlSupported('insert')) {
    return (query, amendment) => runReturning(statement, query, amendment);
  }
  return values && (byUniqueValues(statement, values) ?? byNewIds(statement, values));
}

export function untoldRows({ metadata }: Statement): AccessRuleError {
  return new AccessRuleError(
    `MySQL cannot tell which rows of ${metadata.name} this insert writes, so they cannot be ` +
      'checked. Give every row its key or none, or insert them one by one.',
  );
}

export function isUpsert({ plan }: Statement): boolean {
  const { conflictUpdate, duplicateKeyUpdate } = plan.scan.insert;
  return conflictUpdate !== undefined || duplicateKeyUpdate !== undefined;
}

async function runReturning(
  statement: Statement,
  query: RowQuery,
  { sql = statement.rowSql(), edits = [] }: Amendment = {},
): Promise<Inserted> {
  const { plan, connection, metadata } = statement;
  const { hasReturning } = plan.scan;
  const { dialect, dataSource } = connection.catalog;
  const { lastInsertId } = dialect;
  const selection = query.selection(sql) + (lastInsertId ? `, ${lastInsertId} AS acl_c` : '');
  const { result, records } = await runSelecting(statement, selection, { sql, edits });
  const rows = query.rowsOf(records);
  const lastId: unknown = records.at(-1)?.acl_c;
  const { insertFromSelect, valuesSet } = statement.builder.expressionMap;
  const counted = metadata.primaryColumns.filter((one) => one.generationStrategy === 'increment');
  result.raw = hasReturning
    ? result.records
    : await dialect.plainInsertResult({
        driver: dataSource.driver,
        lastId,
        count: rows.length,
        given: insertFromSelect ? undefined : listOf(valuesSet).length,
        firstId: rows[0]?.texts(counted)[0],
        query: async (text) => (await connection.send(text)).records as ObjectLiteral[],
      });
  return { result, rows, isInOrder: true };
}

function byUniqueValues(statement: Statement, values: readonly Values[]): RunInsert | undefined {
  const keys = uniqueKeysOf(statement.metadata);
  const identities = values.map(
    (row) => completeKeys(keys.map((key) => key.map((column) => newValue(row, column))))[0],
  );
  if (identities.includes(undefined)) return undefined;
  const { onIgnore, onUpdate } = statement.builder.expressionMap;
  const maySkip = !isUpsert(statement) && (onIgnore || onUpdate);
  return async (query, amendment = {}) => {
    const old = maySkip ? await findConflicts(query, keys, values) : [];
    const result = await statement.run(amendment);
    const found = await findConflicts(query, keys, values, 'latest');
    if (found.length < new Set(identities.map((key) => identityOf(key!))).size)
      throw untoldRows(statement);
    const skipped = new Set(old.map((row) => row.identity()));
    const rows = found.filter((row) => !skipped.has(row.identity()));
    return { result, rows, isInOrder: values.length === 1 };
  };
}

function byNewIds(statement: Statement, values: readonly Values[]): RunInsert | undefined {
  const { metadata, builder, connection } = statement;
  const { onIgnore, onUpdate } = builder.expressionMap;
  const [key, ...others] = metadata.primaryColumns;
  const isCounted = key!.generationStrategy === 'increment' && others.length === 0;
  if (!isCounted || values.some((row) => row.of(key!) != null)) return undefined;
  if (values.length > 1 && (onIgnore || onUpdate)) return undefined;
  return async (query, amendment = {}) => {
    const result = await statement.run(amendment);
    const { insertId } = result.raw as { insertId: number | string };
    if (!Number(insertId)) return { result, rows: [], isInOrder: false };
    const { records } = await connection.send('SELECT @@auto_increment_increment AS step');
    const step = BigInt((records[0] as { step: number }).step);
    const ids = values.map((_, index) => [String(BigInt(insertId) + BigInt(index) * step)]);
    const rows = await byValues([key!], ids).find(query, 'latest');
    if (rows.length !== values.length) throw untoldRows(statement);
    return { result, rows, isInOrder: values.length === 1 };
  };
}
