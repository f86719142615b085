import type { QueryResult } from 'typeorm';
import { AccessDeniedError } from '../../../errors/access-denied.error.js';
import type { ExpressionMap } from '../../internals/builder.js';
import type { ChangeSet } from '../checks/change-set.js';
import { InsertCheck } from '../checks/insert-check.js';
import type { Values } from '../rows/values.js';
import { insertRunner, untoldRows } from './inserted-rows.js';
import type { Statement } from './statement.js';
import { insertedValues } from './statement-values.js';
import type { Run } from './update.js';
import { denyingFirst, driverErrorOf } from './violations.js';

export function planInsert(set: ChangeSet, statement: Statement): Run {
  const { metadata } = statement;
  const { assigned, values } = insertedValues(statement);
  const check = new InsertCheck(set, { kind: 'insert', metadata, assigned, values });
  return async () => {
    if (!check.isNeeded) return statement.run({});
    const isPlain = !set.connection.isNested && !mayConflict(statement);
    if (isPlain && canFailAlone(statement) && (await check.needsOnlyOwnColumns())) {
      return runSelfChecking(set, statement, check);
    }
    await set.connection.answer(() => statement.askRules());
    await set.admit([check]);
    return runInsert(set, statement, check, values);
  };
}

/** It is all of its write, reads no table, and returns the rows that it writes. */
export function canFailAlone({ connection, builder, plan }: Statement): boolean {
  const { dialect, dataSource } = connection.catalog;
  if (connection.hasBegun || dialect.sharesConnection) return false;
  if (builder.expressionMap.insertFromSelect || plan.tables.length > 1) return false;
  return dataSource.driver.isReturningSqlSupported('insert');
}

function mayConflict({ builder }: Statement): boolean {
  const map = builder.expressionMap as ExpressionMap & { onConflict?: string };
  return !!(map.onIgnore || map.onUpdate || map.onConflict);
}

/** A forbidden row makes the statement itself fail, which saves a transaction and a select. */
async function runSelfChecking(
  set: ChangeSet,
  statement: Statement,
  check: InsertCheck,
): Promise<QueryResult> {
  const { metadata, connection } = statement;
  const { values } = check.change;
  const query = set.query(metadata).insist(check.create);
  try {
    const { result } = await denyingFirst(
      connection,
      () => insertRunner(statement, values)!(query),
      (violation) => check.judgeUnwritten(values, violation),
    );
    return result;
  } catch (error) {
    if (!connection.catalog.dialect.isRaised(driverErrorOf(error))) throw error;
    // This finds the rule's message, where the values alone tell which row it was.
    await check.judgeUnwritten(values, 'other');
    throw new AccessDeniedError('CREATE', metadata.name);
  }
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
