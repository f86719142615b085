import type { QueryResult } from 'typeorm';
import type { ChangeSet } from '../../checks/change-set.js';
import { canJudgeValues } from '../../checks/value-check.js';
import type { Statement } from '../statement.js';
import { driverErrorOf } from '../violations.js';

/** Gives nothing if it has found, before it wrote, that the whole check is needed. */
export type Attempt = () => Promise<QueryResult | undefined>;

/**
 * Lets a statement check its own rows, which saves a transaction and the selects around it. It
 * raises an error at a row that is not plainly allowed, and so writes nothing. The `whole` check
 * then has the last word. It gets the error of a broken constraint, if that was the cause.
 */
export async function runAlone(
  set: ChangeSet,
  statement: Statement,
  plan: () => Attempt | undefined,
  whole: (violation?: Error) => Promise<QueryResult>,
): Promise<QueryResult> {
  const { connection } = statement;
  const { dialect } = connection.catalog;
  const attempt = set.isOneStatement && canFailAlone(statement) && plan();
  if (!attempt) return whole();
  if (connection.hasBegun) await connection.mark();
  else if (connection.isNested && dialect.abortsOnError) await connection.begin();
  let result: QueryResult | undefined;
  try {
    result = await attempt();
  } catch (error) {
    const isRaised = dialect.isRaised(driverErrorOf(error));
    if (!isRaised && !dialect.violationOf(driverErrorOf(error))) throw error;
    await connection.recover();
    if (!isRaised) return whole(error as Error);
  }
  return result ?? whole();
}

function canFailAlone({ connection, builder, plan }: Statement): boolean {
  const readsTables = !!builder.expressionMap.insertFromSelect || plan.tables.length > 1;
  return !readsTables && canJudgeValues(connection.catalog);
}
