import type { QueryResult } from 'typeorm';
import { AccessDeniedError } from '../../../errors/access-denied.error.js';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { and } from '../../../sql/condition.js';
import type { Violation } from '../../../sql/dialects/write/write-dialect.js';
import type { Update } from '../checks/change.js';
import type { ChangeSet } from '../checks/change-set.js';
import { InsertCheck } from '../checks/insert-check.js';
import { UpdateCheck } from '../checks/update-check.js';
import { overlap } from '../rows/columns.js';
import { byKeys, type NamedRows } from '../rows/named-rows.js';
import type { RowTest } from '../rows/row-sql.js';
import { findConflicts } from '../rows/unique-keys.js';
import { FROM_SQL, type Values } from '../rows/values.js';
import { runAlone } from './alone/run-alone.js';
import { upsertAlone } from './alone/upsert.js';
import { type Inserted, insertRunner, untoldRows } from './inserted-rows.js';
import type { Statement } from './statement.js';
import { insertedValues, SetClause } from './statement-values.js';
import { conflictKeys } from './upsert-conflicts.js';
import { guardUpsert, keepsKey } from './upsert-guard.js';
import { HiddenInUpsert } from './upsert-hidden.js';
import { denyingFirst, driverErrorOf } from './violations.js';

const MAX_ATTEMPTS = 10;

/** Conflicting rows that are looked at one by one after a constraint has failed. */
const MAX_EXAMINED = 100;

/**
 * An update of the rows that the values conflict with, and an insert of the others. Those that the
 * user may edit are locked, and the statement raises an error at a conflict with any other. Such a
 * row is either forbidden or was inserted a moment ago, so it is tried again while more turn up.
 * It also raises one before it changes a primary key, and is then tried again with `mayMove`.
 */
export class Upsert {
  private readonly values: readonly Values[] | undefined;
  private readonly clause: SetClause;
  private readonly insert: InsertCheck;
  private readonly update: UpdateCheck;
  private readonly hidden: HiddenInUpsert;
  private attempt = 0;
  /** The statement may give a stored row a new primary key, by which all checks know their rows. */
  private mayMove = false;

  constructor(
    private readonly set: ChangeSet,
    private readonly statement: Statement,
  ) {
    const { metadata } = statement;
    const { assigned, values } = insertedValues(statement);
    this.values = values;
    this.clause = new SetClause(statement);
    this.insert = new InsertCheck(set, { kind: 'insert', metadata, assigned, values });
    this.update = new UpdateCheck(set, this.updateOf(values, 'forbidden'));
    this.hidden = new HiddenInUpsert(set, statement, this.clause, this.update, values);
  }

  async run(): Promise<QueryResult> {
    const { set, statement, clause, insert, update, hidden } = this;
    if (!insert.isLimited && !update.isNeeded && !hidden.isPossible) return statement.run({});
    if (statement.builder.expressionMap.onIgnore) {
      throw new AccessRuleError(
        `An insert of ${statement.metadata.name} cannot be checked with both orIgnore() and orUpdate(). Use one.`,
      );
    }
    return runAlone(
      set,
      statement,
      () => upsertAlone(set, statement, clause, insert, update, hidden),
      (violation) => this.runLocking(() => (violation ? Promise.reject(violation) : this.write())),
    );
  }

  private async runLocking(write: () => Promise<QueryResult>): Promise<QueryResult> {
    const { set, statement, insert, update } = this;
    const { connection } = set;
    await connection.answer(() => statement.askRules());
    if (connection.hasBegun) await connection.mark();
    await connection.begin();
    await set.admit([insert, update]);
    if (!update.isNeeded) await update.before();

    for (;;) {
      try {
        return await denyingFirst(connection, write, (why) => this.judgeUnwritten(why));
      } catch (error) {
        if (!connection.catalog.dialect.isRaised(driverErrorOf(error))) throw error;
      }
      const known = update.rows.length;
      await connection.recover();
      this.attempt++;
      await update.before();
      if (update.rows.length > known && this.attempt < MAX_ATTEMPTS) continue;
      await this.denyForbidden();
      const setsKey = overlap(this.clause.columns, statement.metadata.primaryColumns);
      if (this.mayMove || !setsKey || update.rows.length === 0) throw this.refusal();
      this.mayMove = true;
    }
  }

  private async write(): Promise<QueryResult> {
    const { set, statement, clause, update, hidden, values, mayMove } = this;
    const run = insertRunner(statement, values);
    if (!run) throw untoldRows(statement);
    const kept = await hidden.find();

    const query = set.query(statement.metadata).select(hidden.linkColumns);
    const keys = update.rows.map(({ key }) => key);
    const isLocked: RowTest = (sql) => sql.hasKey(statement.metadata.primaryColumns, keys);
    const isAlone = values?.length === 1 && keys.length === 1;
    if (mayMove && !isAlone && kept.length > 0) throw this.unpaired();
    const guard = guardUpsert(
      statement,
      mayMove ? isLocked : (sql) => and([isLocked(sql), keepsKey(statement, clause, sql)]),
      // MySQL may have set the new key before it comes to these columns.
      mayMove ? kept.map((one) => ({ ...one, keys: undefined })) : kept,
      hidden.isOverwritten,
    );
    const written = await run(query, guard);
    hidden.assertKept(written.rows, mayMove);
    if (mayMove) await this.followMoved(written);
    else this.recordNew(written);
    const { dialect } = set.rules.catalog;
    if (hidden.isOverwritten)
      dialect.countAllAsChanged(written.result.raw, written.rows.length, keys.length);
    return written.result;
  }

  private get lockedIdentities(): Set<string> {
    return new Set(this.update.rows.map(({ before }) => before.identity()));
  }

  private recordNew({ rows, isInOrder }: Inserted): void {
    const { values, lockedIdentities: locked } = this;
    const others = rows.filter((row) => !locked.has(row.identity()));
    const isPaired = isInOrder && values?.length === rows.length;
    const theirs = isPaired
      ? values.filter((_, index) => !locked.has(rows[index]!.identity()))
      : values;
    this.insert.record(others, theirs, isPaired);
  }

  /** In a batch, a row under a new key cannot be told from a new one, nor from one under its old key. */
  private async followMoved(written: Inserted): Promise<void> {
    const { set, statement, insert, update, values } = this;
    const { rows } = written;
    if (values?.length === 1 && rows.length <= 1) {
      const old = byKeys(
        statement.metadata.primaryColumns,
        update.rows.map(({ key }) => key),
      );
      const found = await old.find(set.query(statement.metadata), 'latest');
      const left = new Set(found.map((row) => row.identity()));
      const moved = update.rows.find(({ before }) => !left.has(before.identity()));
      if (!moved || !rows[0]) return this.recordNew(written);
      update.rows = [{ before: moved.before, key: rows[0].key }];
      return;
    }
    if (!update.needsNoComparison) throw this.unpaired();
    insert.recordUnsure(rows);
    await update.judgeUnpaired(rows.map(({ key }) => key));
  }

  /** Each row of values is an update if it meets a stored row, and otherwise an insert. */
  private async judgeUnwritten(violation: Violation): Promise<void> {
    const { set, statement, values, clause, update } = this;
    // A key that names no row must look like one that names a hidden row.
    if (violation === 'foreign key' && this.hidden.mixedLinks.length > 0) throw this.denial();
    const isSortable = values && update.rows.length > 0 && values.length <= MAX_EXAMINED;
    if (!isSortable) return this.insert.judgeUnwritten(values, violation);
    const fresh: Values[] = [];
    for (const row of values) {
      const given = clause.values(row);
      const movedKey = statement.metadata.primaryColumns.filter(
        (column) => given.of(column) != null && given.of(column) !== FROM_SQL,
      );
      const check = new UpdateCheck(set, { ...this.updateOf([row], 'none'), movedKey });
      await check.before();
      check.isKept = update.isKept;
      if (check.rows.length === 0) fresh.push(row);
      else await check.judgeUnwritten(given, violation);
    }
    await this.insert.judgeUnwritten(fresh, violation);
  }

  private async denyForbidden(): Promise<void> {
    const { set, values, insert, update } = this;
    // A forbidden insert gets the same answer whether or not it meets a hidden row.
    if (update.rows.length === 0) await insert.judgeUnwritten(values, 'other');
    const all = new UpdateCheck(set, this.updateOf(values, 'none'));
    await all.before();
    // That check excuses a hidden row which the transaction has made. An upsert does not.
    const locked = this.lockedIdentities;
    if (all.rows.some(({ before }) => set.isNew(before) && !locked.has(before.identity())))
      throw this.denial();
  }

  private denial(): Error {
    return new AccessDeniedError('EDIT', this.statement.metadata.name);
  }

  private refusal(): Error {
    const cause = this.values
      ? 'by a value that SQL computes, or a row of its own batch. Pass each key once, as a value'
      : 'by a value from its select. Read the rows first, and pass them as values';
    return new AccessRuleError(
      `An upsert of ${this.statement.metadata.name} cannot be checked where it meets a row ${cause}.`,
    );
  }

  private unpaired(): Error {
    return new AccessRuleError(
      `An upsert of several rows of ${this.statement.metadata.name} gives one a new primary key, so ` +
        'they cannot be compared with what they were. Leave that key out, or write them one by one.',
    );
  }

  private updateOf(
    values: readonly Values[] | undefined,
    passesOver: 'forbidden' | 'none',
  ): Update {
    const { set, statement, clause } = this;
    const { metadata } = statement;
    const keys = conflictKeys(statement);
    const find: NamedRows['find'] = async (query, ...request) => {
      // At first none: MySQL would lock the gaps where new keys go, and two upserts deadlock.
      const lock = this.attempt > 0 ? 'change' : undefined;
      const found = await findConflicts(set.query(metadata), keys, values ?? [], lock);
      const named = byKeys(
        metadata.primaryColumns,
        found.map(({ key }) => key),
      );
      return named.find(query, ...request);
    };
    return {
      kind: 'update',
      metadata,
      assigned: clause.columns,
      // Without values it reaches no row.
      values: values?.map((row) => clause.values(row)) ?? [],
      derived: clause.derived,
      mayKeep: true,
      rows: { find },
      passesOver,
      needsSight: true,
    };
  }
}
