import type { EntityMetadata } from 'typeorm';
import { AccessDeniedError } from '../../errors/access-denied.error.js';
import { TRUE } from '../../sql/condition.js';
import type { Ledger } from './ledger.js';
import type { RowQuery, StoredRow } from './row-query.js';
import type { Amendment, Statement } from './statement.js';
import type { WriteContext } from './write-context.js';

/** What is asked of a row that an update or delete names. */
export function permitsWrite(
  { mode }: WriteContext,
  statement: Statement,
  query: RowQuery,
  permission: string,
): string {
  query.forRows(statement.target!.namedRows);
  const isReturned = !!statement.builder.expressionMap.returning?.length;
  const isEditedByKey = mode !== 'statement' && permission === 'EDIT';
  return isReturned || isEditedByKey ? query.permitsInSight(permission) : query.permits(permission);
}

/** Locks the rows that a statement names, and returns those that it may change. */
export async function lockTargets(
  context: WriteContext,
  statement: Statement,
  ledger: Ledger,
  permission: string,
  describe?: (query: RowQuery) => void,
): Promise<StoredRow[]> {
  const { metadata } = ledger.table;
  const { mode, runner } = context;
  const rows = await context.query(
    metadata,
    (query) => {
      const permitted = permitsWrite(context, statement, query, permission);
      query.select(metadata.primaryColumns);
      describe?.(query);
      if (mode === 'statement') return statement.lockRows(runner, query, permitted);
      if (mode === 'unlink') query.flag('visible', query.isLinkable());
      return statement.lockRows(runner, query.flag('permitted', permitted), TRUE);
    },
    statement.qualifier,
  );
  if (mode === 'statement') return rows;

  return rows.filter((row) => {
    if (ledger.clear(row, permission)) return true;
    if (mode === 'unlink' && !row.holds('visible')) return false;
    throw new AccessDeniedError(permission, metadata.name);
  });
}

/** Keeps a statement to rows that were judged, whatever else its WHERE finds by now. */
export function onlyRows(
  context: WriteContext,
  statement: Statement,
  metadata: EntityMetadata,
  rows: readonly StoredRow[],
): Promise<Amendment> {
  const { primaryColumns } = metadata;
  const keys = rows.map((row) => row.texts(primaryColumns));
  const amend = (query: RowQuery): Amendment => ({
    query,
    condition: query.hasKey(primaryColumns, keys),
  });
  return context.query(metadata, amend, statement.qualifier);
}
