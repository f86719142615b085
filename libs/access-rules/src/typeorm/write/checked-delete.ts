import type { QueryResult } from 'typeorm';
import { TRUE } from '../../sql/condition.js';
import type { Statement } from './statement.js';
import { lockTargets, onlyRows, permitsWrite } from './target-rows.js';
import type { WriteContext } from './write-context.js';

/** A delete, soft delete or restore. */
export async function checkedDelete(
  context: WriteContext,
  statement: Statement,
): Promise<QueryResult> {
  const { runner } = context;
  context.hasDeleted = true;
  const { metadata, qualifier } = statement;
  const amendment = await context.query(
    metadata,
    (query) => ({ query, condition: permitsWrite(context, statement, query, 'DELETE') }),
    qualifier,
  );
  if (context.mode === 'statement' || amendment.condition === TRUE)
    return statement.run(runner, amendment);
  const rows = await lockTargets(context, statement, await context.ledger(metadata), 'DELETE');
  return statement.run(runner, await onlyRows(context, statement, metadata, rows));
}
