import type { QueryResult } from 'typeorm';
import { AccessDeniedError } from '../../errors/access-denied.error.js';
import { type ColumnMetadata, rootOf } from '../internals/metadata.js';
import { TRUE } from '../../sql/condition.js';
import { checkedUpsert } from './checked-upsert.js';
import { insertedRowsOf, runInsert } from './inserted-rows.js';
import { disguise, limitedLinks, noteTargets } from './links.js';
import type { Statement } from './statement.js';
import type { WriteContext } from './write-context.js';

export async function checkedInsert(
  context: WriteContext,
  statement: Statement,
): Promise<QueryResult> {
  const { metadata, builder } = statement;
  const ledger = await context.ledger(metadata);
  const { conflictUpdate, duplicateKeyUpdate } = statement.plan.scan.insert;
  const isUpsert = conflictUpdate !== undefined || duplicateKeyUpdate !== undefined;
  const inserted = builder.getInsertedColumns!();
  const links = await limitedLinks(
    context,
    ledger,
    metadata.columns.filter((column) => inserted.includes(column) || isSetByDatabase(column)),
    insertedRowsOf(statement),
    (value, column) =>
      typeof value === 'function' ||
      (isSetByDatabase(column) && (value === undefined || !inserted.includes(column))),
  );

  const isLimited = await context.query(metadata, (query) => {
    if (query.permits('CREATE') !== TRUE) return true;
    if (isUpsert && ledger.table.owner.length > 0 && query.passes('ASSIGN') !== TRUE) return true;
    // The rest of a save must know the new rows, to let it link to them and complete them.
    if (!isUpsert && context.mode !== 'save') return false;
    return query.permitsInSight('EDIT') !== TRUE || query.isLinkable() !== TRUE;
  });
  if (!isLimited && links.length === 0) return statement.run(context.runner);

  const denial = (): AccessDeniedError => new AccessDeniedError('CREATE', metadata.name);
  const withLinks = async (write: () => Promise<QueryResult>): Promise<QueryResult> => {
    const doubtful = await noteTargets(context, ledger, links);
    // A target may yet be fine if it is in this batch, or if a conflict leaves the link as it was.
    const mayConflict = isUpsert || builder.expressionMap.onIgnore;
    if (
      !mayConflict &&
      doubtful.some((link) => rootOf(link.inverseEntityMetadata) !== rootOf(metadata))
    ) {
      throw denial();
    }
    const isSuspect = doubtful.length > 0 || links.some(({ values }) => !values);
    return write().catch((error: unknown) => {
      throw disguise(error, context, isSuspect ? denial() : undefined);
    });
  };

  if (isUpsert) return checkedUpsert(context, statement, ledger, withLinks);
  return context.atomically(() =>
    withLinks(async () => {
      const { result, rows } = await runInsert(context, statement);
      for (const row of rows) ledger.record({ key: ledger.keyOf(row), isCreated: true });
      return result;
    }),
  );
}

function isSetByDatabase(column: ColumnMetadata): boolean {
  return (column.default ?? column.asExpression) != null;
}
