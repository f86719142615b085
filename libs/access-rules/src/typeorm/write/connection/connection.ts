import type { DataSource, ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { PendingRules } from '../../conditions/pending-rules.js';
import { Catalog } from '../../conditions/sql/catalog.js';
import { originalOf, sendChecked } from '../../internals/unfiltered.js';
import { RunnerLock } from './runner-lock.js';
import { HeldEvents } from './held-events.js';
import { Lease } from './lease.js';
import { ownTransaction, savepoint, type Transaction } from './transaction.js';
import { TransactionNotes } from './transaction-notes.js';
import { inTurn } from './work-queue.js';

/** The query runner of one protected write, the caller's or its own, and its transaction. */
export class Connection {
  /** A call's `data` option, which subscribers read from the runner during the write's turns. */
  data?: ObjectLiteral;
  readonly events: HeldEvents;
  readonly notes: TransactionNotes;
  private transaction?: Transaction;
  private usesAtBegin = 0;
  private isMarked = false;
  private isOver = false;
  private steps: Promise<unknown> = Promise.resolve();
  /** The steps up to the last one that was not harmless. */
  private barrier = this.steps;

  private constructor(
    readonly catalog: Catalog,
    readonly runner: QueryRunner,
    private readonly lock?: RunnerLock,
    private readonly lease?: Lease,
  ) {
    this.events = new HeldEvents(runner);
    this.notes = TransactionNotes.of(runner);
  }

  static async use<T>(
    dataSource: DataSource,
    given: QueryRunner | undefined,
    work: (connection: Connection) => Promise<T>,
  ): Promise<T> {
    const catalog = Catalog.of(dataSource);
    if (given) {
      // The write takes its place in line at once, so that the caller's commit cannot overtake it.
      const runner = originalOf(given);
      const lock = RunnerLock.of(runner);
      return lock.enter(true, () => work(new Connection(catalog, runner, lock)));
    }
    const lease = catalog.dialect.sharesConnection ? undefined : new Lease(dataSource);
    const runner = lease?.runner ?? dataSource.createQueryRunner();
    try {
      return await work(
        new Connection(catalog, runner, lease ? undefined : RunnerLock.of(runner), lease),
      );
    } finally {
      await runner.release();
      await lease?.release();
    }
  }

  /** Whether the write is a part of a transaction that goes on after it. */
  get isNested(): boolean {
    return this.transaction ? !this.transaction.isOwn : this.runner.isTransactionActive;
  }

  /** Whether a plain select reads the latest rows. */
  get isFresh(): boolean {
    return this.transaction?.isFresh ?? !this.runner.isTransactionActive;
  }

  get hasBegun(): boolean {
    return !!this.transaction;
  }

  /** Whether the caller or a subscriber may write more before the commit. */
  get isInTransaction(): boolean {
    return this.isNested || this.hasBegun;
  }

  /** Gives a test of whether anybody has sent a statement since. Only a lease can tell that none has. */
  watch(): () => boolean {
    const { lease } = this;
    const uses = lease?.uses;
    return () => !lease || lease.uses !== uses;
  }

  /** Sends a statement to which the rules have been applied. */
  send(sql: string, values?: unknown[]): Promise<QueryResult> {
    return sendChecked(this.runner, sql, values, true);
  }

  /**
   * Calls `attempt` until the rules have answered. This is the only place where a write waits for
   * them. It gives its connection back first, since a rule may need one from the same pool.
   */
  async answer<T>(attempt: () => T): Promise<T> {
    for (;;) {
      try {
        return attempt();
      } catch (error) {
        if (!(error instanceof PendingRules)) throw error;
        await this.waitFor(error);
      }
    }
  }

  /** Runs `work` while no other write is under way on the connection. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    const { runner, lock, data } = this;
    const withData = (): Promise<T> => {
      const outer = runner.data;
      runner.data = data!;
      return work().finally(() => (runner.data = outer));
    };
    const turn = data ? withData : work;
    return lock ? lock.enter(false, turn) : inTurn(runner, turn);
  }

  /**
   * Runs `work`, and commits or undoes the transaction that it may begin. The "after" events come
   * on the same side of the commit as without the library.
   */
  atomically<T>(work: () => Promise<T>): Promise<T> {
    return this.inTurn(async () => {
      const result = await this.transact(work);
      await this.lease?.giveBack();
      await this.events.release();
      return result;
    });
  }

  /** Starts a transaction, or a savepoint in one that is open. Once is enough. */
  async begin(isAnnounced = false): Promise<void> {
    if (this.transaction) return;
    const { runner, lock } = this;
    this.transaction = runner.isTransactionActive
      ? savepoint(runner)
      : ownTransaction(runner, isAnnounced);
    if (lock) lock.unverified++;
    await this.transaction.begin();
    this.usesAtBegin = this.lease?.uses ?? 0;
  }

  /**
   * Runs one of TypeORM's statements after the one before it, unless that has failed. TypeORM
   * starts a save's updates side by side, and none may land after a rollback or a deadlock. One that
   * `isHarmless` then does not wait for others of its kind, but its outcome still comes in order.
   */
  step<T>(work: () => Promise<T>, isHarmless = false): Promise<T> {
    const step = this.runStep(work, isHarmless ? this.barrier : this.steps, this.steps);
    this.steps = step;
    if (!isHarmless) this.barrier = step;
    return step;
  }

  /** A condition that makes an update harmless as a `step`, where there is one. */
  get whileOpen(): string | undefined {
    return this.transaction?.isOwn ? this.openCondition : undefined;
  }

  /** A statement such as TRUNCATE commits on MariaDB, after which no denial could be undone. */
  async assertOpen(): Promise<void> {
    const { lease, transaction, openCondition } = this;
    if (!transaction || !openCondition || lease?.uses === this.usesAtBegin) return;
    if ((await this.send(`SELECT 1 FROM DUAL WHERE ${openCondition}`)).records.length > 0) return;
    throw new AccessRuleError(
      "The write's transaction has ended early. A subscriber's TRUNCATE, change of schema or " +
        'LOCK TABLES commits it on this database. Run such a statement on another connection.',
    );
  }

  /** Makes `recover` keep what has been written so far. */
  async mark(): Promise<void> {
    if (!this.catalog.dialect.abortsOnError) return;
    await this.send('SAVEPOINT acl_mark');
    this.isMarked = true;
  }

  /** Makes the transaction usable again after a statement has failed. */
  async recover(): Promise<void> {
    if (!this.catalog.dialect.abortsOnError) return;
    await (this.isMarked ? this.send('ROLLBACK TO acl_mark') : this.transaction?.rewind());
  }

  private async runStep<T>(
    work: () => Promise<T>,
    start: Promise<unknown>,
    earlier: Promise<unknown>,
  ): Promise<T> {
    try {
      await start;
      if (!this.isOver) return await work();
      throw new AccessRuleError('The write that this statement belongs to has ended.');
    } finally {
      if (earlier !== start) await earlier;
    }
  }

  private get openCondition(): string | undefined {
    const { dialect, dataSource } = this.catalog;
    return dialect.inTransaction(dataSource.driver.options.type, dataSource.driver.version);
  }

  private async transact<T>(work: () => Promise<T>): Promise<T> {
    const forget = this.notes.mark();
    try {
      // The inner turn ends only when all that `work` has started has, also after a failure.
      const result = await inTurn(this.runner, () => this.toTheEnd(work));
      await this.transaction?.commit();
      if (this.transaction?.isOwn) forget();
      return result;
    } catch (error) {
      forget();
      // After a deadlock or a lost connection the server has rolled back, and `error` says why.
      await this.transaction?.undo().catch(() => undefined);
      throw error;
    } finally {
      if (this.transaction && this.lock) this.lock.unverified--;
      this.transaction = undefined;
    }
  }

  private async toTheEnd<T>(work: () => Promise<T>): Promise<T> {
    try {
      const result = await work();
      if (this.transaction?.isAnnounced) await this.events.release();
      return result;
    } finally {
      this.isOver = true;
      await this.steps.catch(() => undefined);
    }
  }

  private async waitFor({ settled, entityName }: PendingRules): Promise<unknown> {
    const { lease, transaction } = this;
    if (!lease) return settled;
    if (transaction && lease.uses > this.usesAtBegin) {
      throw new AccessRuleError(
        `A subscriber has added SQL that reads ${entityName}, whose rule is asynchronous, to a ` +
          'write whose transaction is under way. Waiting there could drain the pool. Pass a value.',
      );
    }
    await transaction?.undo();
    await lease.giveBack();
    await settled;
    await transaction?.begin();
    this.usesAtBegin = lease.uses;
  }
}
