import type { QueryResult } from 'typeorm';
import { and } from '../../../sql/condition.js';
import type { PassedOver, Update } from '../checks/change.js';
import type { ChangeSet } from '../checks/change-set.js';
import { LinkCheck } from '../checks/link-check.js';
import { RemovalCheck } from '../checks/removal-check.js';
import type { StoredRows } from '../checks/stored-rows.js';
import { UpdateCheck } from '../checks/update-check.js';
import { isAmong } from '../rows/columns.js';
import type { RowTest } from '../rows/row-sql.js';
import { runAlone } from './alone/run-alone.js';
import { updateAlone } from './alone/update.js';
import type { Statement } from './statement.js';
import { SetClause } from './statement-values.js';
import { denyingFirst } from './violations.js';

/** Runs a statement whose rules have all answered. */
export type Run = () => Promise<QueryResult>;

export function updateOf(statement: Statement, passesOver: PassedOver): Update {
  const { metadata } = statement;
  const clause = new SetClause(statement);
  return {
    kind: 'update',
    metadata,
    assigned: clause.columns,
    values: [clause.values()],
    derived: clause.derived,
    movedKey: clause.columns.filter((column) => isAmong(column, metadata.primaryColumns)),
    rows: statement.rows(),
    passesOver,
    needsSight: passesOver !== 'forbidden' || statement.plan.scan.hasReturning,
  };
}

export function planUpdate(set: ChangeSet, statement: Statement, passesOver: PassedOver): Run {
  const { connection } = set;
  const change = updateOf(statement, passesOver);
  const check = new UpdateCheck(set, change);
  const { stored } = check.demands;
  const whole = async (): Promise<QueryResult> => {
    await connection.answer(() => statement.askRules());
    await set.admit([check]);
    return denyingFirst(
      connection,
      () => statement.runOn(check.rows.map(({ before }) => before)),
      (violation) => check.judgeUnwritten(change.values![0]!, violation),
    );
  };

  return async () => {
    if (!check.isNeeded) return statement.run({});
    if (passesOver !== 'forbidden' || !fitsInWhere(stored, statement)) return whole();
    if (!staysPermitted(check))
      return runAlone(set, statement, () => updateAlone(set, statement, check), whole);
    // With its targets in the WHERE, it needs a look at them only if it has changed nothing.
    const targets = check.links.map((link) => link.asCondition());
    const isWhole = targets.every((one) => !!one) && !connection.catalog.dialect.sharesConnection;
    const result = isWhole ? await runLimited(statement, stored, targets) : undefined;
    if (result && (result.affected || targets.length === 0)) return result;
    // The look allows more than the WHERE did, such as a hidden row that this transaction has made.
    return (await LinkCheck.areCertain(check.links)) ? runLimited(statement, stored) : whole();
  };
}

/** If no rule reads what changes, a row that passes before passes after: its WHERE will do. */
function staysPermitted(check: UpdateCheck): boolean {
  const { change, demands } = check;
  const { metadata, assigned, values } = change;
  const changed = assigned.filter(
    (column) => !demands.stored.permit.pins(metadata, column, values![0]!.of(column)),
  );
  return !check.mayFailAfter([{ ...change, assigned: changed }]);
}

/** A delete, soft delete or restore. */
export function planRemoval(set: ChangeSet, statement: Statement): Run {
  const check = new RemovalCheck(set, {
    kind: 'delete',
    metadata: statement.metadata,
    rows: statement.rows(),
    passesOver: 'forbidden',
    needsSight: statement.plan.scan.hasReturning,
  });
  if (fitsInWhere(check.stored, statement)) return () => runLimited(statement, check.stored);
  statement.askRules();
  return async () => {
    await set.admit([check]);
    return statement.runOn(check.rows);
  };
}

/** Where a write locks what its subqueries read, two that read their own table block each other. */
function fitsInWhere({ among }: StoredRows, { metadata, connection }: Statement): boolean {
  return !connection.catalog.dialect.locksSubqueries || !among.some((one) => one.looksUp(metadata));
}

function runLimited(
  statement: Statement,
  { among }: StoredRows,
  more: readonly RowTest[] = [],
): Promise<QueryResult> {
  const sql = statement.rowSql();
  return statement.run({
    sql,
    condition: and([sql.narrowsTo(among), ...more.map((one) => one(sql))]),
  });
}
