import type { QueryResult } from 'typeorm';
import type { ChangeSet } from '../checks/change-set.js';
import { InsertCheck } from '../checks/insert-check.js';
import type { Values } from '../rows/values.js';
import { insertAlone } from './alone/insert.js';
import { runAlone } from './alone/run-alone.js';
import { insertRunner, untoldRows } from './inserted-rows.js';
import type { Statement } from './statement.js';
import { insertedValues } from './statement-values.js';
import type { Run } from './update.js';
import { denyingFirst, denyOrThrow } from './violations.js';

export function planInsert(set: ChangeSet, statement: Statement): Run {
  const { metadata } = statement;
  const { assigned, values } = insertedValues(statement);
  const check = new InsertCheck(set, { kind: 'insert', metadata, assigned, values });
  const whole = async (violation?: Error): Promise<QueryResult> => {
    const { connection } = set;
    if (violation)
      return denyOrThrow(connection, violation, (why) => check.judgeUnwritten(values, why));
    await connection.answer(() => statement.askRules());
    await set.admit([check]);
    return runInsert(set, statement, check, values);
  };
  return () =>
    check.isNeeded
      ? runAlone(set, statement, () => insertAlone(set, statement, check), whole)
      : statement.run({});
}

/** Runs one insert of an admitted change, and tells the check which rows it has made. */
export async function runInsert(
  set: ChangeSet,
  statement: Statement,
  check: InsertCheck,
  values: readonly Values[] | undefined,
): Promise<QueryResult> {
  const run = insertRunner(statement, values);
  if (!run && check.isLimited) throw untoldRows(statement);
  if (!run) return statement.run({});
  const { result, rows, isInOrder } = await denyingFirst(
    set.connection,
    () => check.returning(run),
    (violation) => check.judgeUnwritten(values, violation),
  );
  check.record(rows, values, isInOrder);
  // Passing a forbidden row over would tell of its conflict as well as an error would.
  if (values && rows.length < values.length) await check.judgeUnwritten(values, 'unique');
  return result;
}
