import type { EntityMetadata, ObjectLiteral, QueryResult } from 'typeorm';
import { AccessDeniedError } from '../../errors/access-denied.error.js';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import type { ColumnMetadata } from '../internals/metadata.js';
import { TRUE } from '../../sql/condition.js';
import { columnId } from '../conditions/sql/lookups.js';
import { assignedColumns } from './assigned-columns.js';
import type { Ledger } from './ledger.js';
import { disguise, limitedLinks, noteTargets } from './links.js';
import { type RowQuery, type StoredRow, storedValue } from './row-query.js';
import type { Statement } from './statement.js';
import { lockTargets, onlyRows, permitsWrite } from './target-rows.js';
import { watchedColumns } from './verify.js';
import type { WriteContext } from './write-context.js';

export async function checkedUpdate(
  context: WriteContext,
  statement: Statement,
): Promise<QueryResult> {
  const { metadata, qualifier } = statement;
  const { runner, catalog } = context;
  const ledger = await context.ledger(metadata);
  const values = statement.builder.expressionMap.valuesSet as ObjectLiteral;
  const assigned = assignedColumns(statement.plan, metadata, catalog.dialect.syntax);
  const setsOwner = ledger.table.owner.some((column) => isAmong(column, assigned));
  const links = await limitedLinks(context, ledger, assigned, [values], isFromSql);

  const { amendment, isAssignLimited } = await context.query(
    metadata,
    (query) => ({
      amendment: { query, condition: permitsWrite(context, statement, query, 'EDIT') },
      isAssignLimited: setsOwner && query.passes('ASSIGN') !== TRUE,
    }),
    qualifier,
  );
  if (links.length === 0 && !isAssignLimited) {
    // If no rule reads what changes, a row that passes before passes after: one statement will do.
    const keepsVerdict =
      context.mode === 'statement' && !readsChanged(amendment.query, metadata, assigned);
    if (amendment.condition === TRUE || keepsVerdict) return statement.run(runner, amendment);
  }

  return context.atomically(async () => {
    const rows = await lockTargets(context, statement, ledger, 'EDIT', (query) => {
      query.select(watchedColumns(ledger.table));
      // A later statement of the same save may still change the owner.
      const mayReassign = setsOwner || (context.mode === 'save' && ledger.table.owner.length > 0);
      if (mayReassign) query.flag('assign', query.passes('ASSIGN'));
    });
    const doubtful = rows.length > 0 ? await noteTargets(context, ledger, links) : [];
    for (const row of rows)
      ledger.record({ key: ledger.keyOf(row), isCreated: false, before: row });

    const result = await statement
      .run(runner, await onlyRows(context, statement, metadata, rows))
      .catch((error: unknown) => {
        const isSuspect = doubtful.length > 0 || links.some((link) => !link.values);
        throw disguise(
          error,
          context,
          isSuspect ? new AccessDeniedError('EDIT', metadata.name) : undefined,
        );
      });
    await followKeys(context, ledger, rows, assigned, values);
    return result;
  });
}

function isFromSql(value: unknown): boolean {
  return value === undefined || typeof value === 'function';
}

function isAmong({ databaseName }: ColumnMetadata, columns: readonly ColumnMetadata[]): boolean {
  return columns.some((column) => column.databaseName === databaseName);
}

function readsChanged(
  { reads }: RowQuery,
  metadata: EntityMetadata,
  assigned: ColumnMetadata[],
): boolean {
  const automatic = metadata.columns.filter(
    (column) => column.asExpression ?? column.onUpdate ?? column.isUpdateDate,
  );
  return (
    reads.has('*') ||
    [...assigned, ...automatic].some((column) => reads.has(columnId(metadata, column)))
  );
}

/** Finds the rows again if the update has set a part of their primary key. */
async function followKeys(
  context: WriteContext,
  ledger: Ledger,
  rows: readonly StoredRow[],
  assigned: readonly ColumnMetadata[],
  values: ObjectLiteral,
): Promise<void> {
  const { metadata } = ledger.table;
  const moved = assigned.filter((column) => isAmong(column, metadata.primaryColumns));
  if (moved.length === 0 || rows.length === 0) return;
  const newValues = moved.map((column) => storedValue(column, values, context.catalog));
  if (newValues.includes(undefined)) {
    throw new AccessRuleError(
      `The primary key of ${metadata.name} cannot be set from SQL in a checked update. Pass a value.`,
    );
  }

  const kept = metadata.primaryColumns.filter((column) => !isAmong(column, moved));
  const found = await context.query(metadata, (query) => {
    const isKept =
      kept.length > 0
        ? query.hasKey(
            kept,
            rows.map((row) => row.texts(kept)),
          )
        : TRUE;
    const condition = `${query.matching(moved, [newValues])} AND ${isKept}`;
    return query
      .select(metadata.primaryColumns)
      .run(context.runner, condition, context.catalog.dialect.lookupLock);
  });
  const byKept = new Map(found.map((row) => [row.identity(kept), row]));
  for (const row of rows) {
    const after = byKept.get(row.identity(kept));
    if (after) ledger.move(ledger.keyOf(row), ledger.keyOf(after));
  }
}
