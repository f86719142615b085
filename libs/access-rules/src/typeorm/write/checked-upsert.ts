import type { QueryResult } from 'typeorm';
import { AccessDeniedError } from '../../errors/access-denied.error.js';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import type { ColumnMetadata } from '../internals/metadata.js';
import { and } from '../../sql/condition.js';
import { conflictSets, findConflicts, runInsert } from './inserted-rows.js';
import type { Key, Ledger } from './ledger.js';
import { driverErrorOf } from './links.js';
import type { RowQuery, StoredRow } from './row-query.js';
import type { Amendment, Statement } from './statement.js';
import { watchedColumns } from './verify.js';
import type { WriteContext } from './write-context.js';

const MAX_ATTEMPTS = 10;

/**
 * Locks the rows that the values conflict with and that the user may edit, and makes the statement
 * raise an error at a conflict with any other. Such a row is either forbidden or was inserted a
 * moment ago, so the write is tried again for as long as more rows turn up.
 */
export async function checkedUpsert(
  context: WriteContext,
  statement: Statement,
  ledger: Ledger,
  withLinks: (write: () => Promise<QueryResult>) => Promise<QueryResult>,
): Promise<QueryResult> {
  const { metadata, builder } = statement;
  if (builder.expressionMap.onIgnore) {
    throw new AccessRuleError(
      `An insert of ${metadata.name} cannot be checked with both orIgnore() and orUpdate(). Use one.`,
    );
  }
  let lockedBefore = -1;
  for (let attempt = 1; ; attempt++) {
    let locked: StoredRow[] = [];
    try {
      return await context.tentatively(() =>
        withLinks(async () => {
          locked = await lockConflicts(context, statement, ledger, attempt > 1);
          return write(context, statement, ledger, locked);
        }),
      );
    } catch (error) {
      if (!context.catalog.dialect.isRaised(driverErrorOf(error))) throw error;
      if (locked.length === lockedBefore || attempt === MAX_ATTEMPTS) {
        throw new AccessDeniedError('EDIT', metadata.name);
      }
      lockedBefore = locked.length;
    }
  }
}

async function lockConflicts(
  context: WriteContext,
  statement: Statement,
  ledger: Ledger,
  isRetry: boolean,
): Promise<StoredRow[]> {
  const { table } = ledger;
  const { dialect } = context.catalog;
  // At first without locks: MySQL would lock the gaps where new keys go, and two upserts deadlock.
  const found = await findConflicts(context, statement, isRetry ? dialect.rowLock : '');
  return context.query(table.metadata, (query) => {
    query
      .forRows(found.length)
      .select([...watchedColumns(table), ...conflictSets(statement).flat()]);
    if (table.owner.length > 0) query.flag('assign', query.passes('ASSIGN'));
    const isFound = query.hasKey(
      table.metadata.primaryColumns,
      found.map((row) => ledger.keyOf(row)),
    );
    return query.run(context.runner, and([isFound, query.permitsInSight('EDIT')]), dialect.rowLock);
  });
}

async function write(
  context: WriteContext,
  statement: Statement,
  ledger: Ledger,
  locked: readonly StoredRow[],
): Promise<QueryResult> {
  for (const row of locked)
    ledger.record({ key: ledger.keyOf(row), isCreated: false, before: row });
  const keys = locked.map((row) => ledger.keyOf(row));
  const sets = conflictSets(statement);
  const { result, rows } = await runInsert(context, statement, (query) =>
    guard(context, statement, query.select(sets.flat()), keys),
  );

  const { overwrite = [] } = statement.builder.expressionMap.onUpdate;
  const setsKey = statement.metadata.primaryColumns.some(({ databaseName }) =>
    overwrite.includes(databaseName),
  );
  const origins = new Map(
    setsKey ? locked.flatMap((row) => identitiesOf(row, sets).map((id) => [id, row])) : [],
  );
  for (const row of rows) {
    const key = ledger.keyOf(row);
    if (ledger.changes.has(JSON.stringify(key))) continue;
    // A locked row under a new key cannot be told from a new row, so it must pass as both.
    const origin = identitiesOf(row, sets)
      .map((id) => origins.get(id))
      .find(Boolean);
    if (origin) ledger.move(ledger.keyOf(origin), key, true);
    ledger.record({ key, isCreated: true });
  }
  return result;
}

function identitiesOf(row: StoredRow, sets: readonly ColumnMetadata[][]): string[] {
  return sets.flatMap((set, index) =>
    row.texts(set).includes(null) ? [] : [index + row.identity(set)],
  );
}

function guard(
  context: WriteContext,
  { plan, metadata }: Statement,
  query: RowQuery,
  keys: Key[],
): Amendment {
  const { conflictUpdate, duplicateKeyUpdate } = plan.scan.insert;
  const { sql, name } = query.keyColumn(metadata.primaryColumns[0]!);
  const isLocked = query.hasKey(metadata.primaryColumns, keys);
  const condition = `CASE WHEN ${isLocked} THEN 1=1 ELSE ${context.catalog.dialect.raise(sql)} END`;
  if (conflictUpdate) return { query, condition, site: plan.sites.indexOf(conflictUpdate) };
  const write = (): string => `${name} = IF(${condition}, ${sql}, NULL), `;
  return { query, edits: [{ at: duplicateKeyUpdate!, rank: 0, write }] };
}
