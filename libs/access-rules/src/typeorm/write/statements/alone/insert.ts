import { and, TRUE } from '../../../../sql/condition.js';
import type { ExpressionMap } from '../../../internals/builder.js';
import type { ChangeSet } from '../../checks/change-set.js';
import type { InsertCheck } from '../../checks/insert-check.js';
import { LinkCheck } from '../../checks/link-check.js';
import { judgeValues } from '../../checks/value-check.js';
import { partsOf } from '../../rows/requirement.js';
import { insertRunner } from '../inserted-rows.js';
import type { Statement } from '../statement.js';
import type { Attempt } from './run-alone.js';

export function insertAlone(set: ChangeSet, statement: Statement, check: InsertCheck): Attempt {
  const map = statement.builder.expressionMap as ExpressionMap & { onConflict?: string };
  // A row that it passes over is not there to be tested, and must be allowed all the same.
  const maySkip = !!(map.onIgnore || map.onUpdate || map.onConflict);
  const { values } = check.change;
  const own = check.create.parts.filter(({ hasLookups }) => !hasLookups && !maySkip);
  // A row that fails a field's condition may yet be allowed, and must not use up a generated key.
  const ahead = partsOf([
    ...check.create.parts.filter((one) => !own.includes(one)),
    ...check.ofFields,
  ]);

  return async () => {
    if (!(await LinkCheck.areCertain(check.links))) return undefined;
    const isJudged = ahead.length > 0 ? await judgeValues(set, ahead, check.proposed) : () => TRUE;
    if (!isJudged) return undefined;
    const query = set
      .query(statement.metadata)
      .insist((sql) => and([sql.meets(...own), isJudged(sql)]));
    const { result, rows, isInOrder } = await insertRunner(statement, values)!(query);
    if (set.connection.isInTransaction) check.record(rows, values, isInOrder);
    return result;
  };
}
