import { AsyncLocalStorage } from 'node:async_hooks';
import type { DataSource, QueryRunner } from 'typeorm';
import type { AccessContext } from '../../../context/access-context.js';
import type { Task } from '../../../context/scope.js';
import { dialectOf, isSupported } from '../../internals/dialect-of.js';
import { Slot } from '../../internals/slot.js';
import { TransactionNotes } from './transaction-notes.js';
import { holdsTurn, inTurn, isBusy, markShared, noteProgress, patiently } from './work-queue.js';

/** One call of `transaction()`, and all that its callback starts. */
interface Flow {
  readonly isProtected: boolean;
  readonly outer?: Flow;
}

/** A transaction of the app's that is open on a shared connection. */
interface OpenTransaction {
  readonly flow?: Flow;
  readonly origin?: Task;
  readonly ended: Promise<void>;
  end(): void;
}

type Method = (...args: never[]) => Promise<unknown>;

const flows = new AsyncLocalStorage<Flow>();
const locks = new Slot<QueryRunner, RunnerLock>();
const guardedSources = new WeakSet<object>();

/**
 * Keeps other work off a query runner while a checked write is under way on it, since the write's
 * rollback would undo that work, and that work's commit or rollback would cut the write in two.
 * It replaces methods of the one runner object. SQLite's is shared by every request, so there a
 * protected write also waits for another request's transaction instead of joining it.
 */
export class RunnerLock {
  /** How many checked writes have changes that are not yet verified. */
  unverified = 0;
  private context?: AccessContext;
  private transaction?: OpenTransaction;

  static of(runner: QueryRunner): RunnerLock {
    let lock = locks.get(runner);
    if (!lock) locks.set(runner, (lock = new RunnerLock(runner)));
    return lock;
  }

  /** Sets the lock of a shared connection up early, to know whose transaction is whose. */
  static watch(dataSource: DataSource, context: AccessContext): void {
    if (guardedSources.has(dataSource.entityMetadatas) || !dataSource.isInitialized) return;
    guardedSources.add(dataSource.entityMetadatas);
    if (!isSupported(dataSource) || !dialectOf(dataSource).sharesConnection) return;

    const runner = dataSource.createQueryRunner();
    markShared(runner);
    RunnerLock.of(runner).context = context;
    const { manager } = dataSource;
    const transaction: Method = manager.transaction.bind(manager);
    const inFlow: Method = (...args) => asTransaction(false, () => transaction(...args));
    Object.assign(manager, { transaction: inFlow });
  }

  private constructor(private readonly runner: QueryRunner) {
    const query = runner.query.bind(runner) as (
      sql: string,
      ...rest: unknown[]
    ) => Promise<unknown>;
    const lockedQuery = (sql: string, ...rest: unknown[]): Promise<unknown> => {
      const excludes = (): boolean => this.excludesCaller();
      if (holdsTurn(runner)) noteProgress(runner);
      if (!isBusy(runner) && !excludes()) return query(sql, ...rest);
      if (!/^[\s(]*SELECT\b/i.test(sql)) return this.waitWhile(excludes, () => query(sql, ...rest));
      return this.unverified === 0
        ? query(sql, ...rest)
        : inTurn(runner, () => query(sql, ...rest));
    };
    const start: Method = runner.startTransaction.bind(runner);
    const lockedStart: Method = (...args) => {
      const isTheApps = !holdsTurn(runner);
      return this.enter(false, async () => {
        await start(...args);
        if (isTheApps && this.context) this.transaction ??= this.opened();
      });
    };
    Object.assign(runner, {
      query: lockedQuery,
      startTransaction: lockedStart,
      commitTransaction: this.ending(runner.commitTransaction.bind(runner), true),
      rollbackTransaction: this.ending(runner.rollbackTransaction.bind(runner), false),
    });

    // TypeORM starts no transaction for a `save` that finds one open, so it must not see ours.
    let isActive = runner.isTransactionActive;
    Object.defineProperty(runner, 'isTransactionActive', {
      configurable: true,
      enumerable: true,
      get: () => isActive && !this.hidesTransaction(),
      set: (value: boolean) => (isActive = value),
    });
  }

  /** Runs `work` in its turn, and outside any transaction that is known to be another's. */
  enter<T>(hasRunnerAtHand: boolean, work: () => Promise<T>): Promise<T> {
    return this.waitWhile(() => this.isAnothers(hasRunnerAtHand), work);
  }

  /** A transaction may open while `work` waits for its turn, so that is asked again. */
  private async waitWhile<T>(barsCaller: () => boolean, work: () => Promise<T>): Promise<T> {
    if (holdsTurn(this.runner)) return inTurn(this.runner, work);
    for (;;) {
      while (barsCaller()) await patiently(this.runner, this.transaction!.ended);
      const outcome = await inTurn(this.runner, async () =>
        barsCaller() ? undefined : { result: await work() },
      );
      if (outcome) return outcome.result;
    }
  }

  private ending(end: () => Promise<void>, isCommit: boolean): () => Promise<void> {
    return () =>
      inTurn(this.runner, async () => {
        const notes = TransactionNotes.of(this.runner);
        try {
          if (isCommit) await notes.beforeCommit();
          await end();
        } finally {
          notes.leaveLevel(isCommit);
          if (!this.runner.isTransactionActive) {
            this.transaction?.end();
            this.transaction = undefined;
          }
        }
      });
  }

  private opened(): OpenTransaction {
    let end!: () => void;
    const ended = new Promise<void>((resolve) => (end = resolve));
    return { flow: flows.getStore(), origin: this.context?.scope?.origin, ended, end };
  }

  private isAnothers(hasRunnerAtHand: boolean): boolean {
    const { transaction } = this;
    if (!transaction) return false;
    if (transaction.flow) {
      let flow = flows.getStore();
      while (flow && flow !== transaction.flow) flow = flow.outer;
      if (flow) return false;
      if (!hasRunnerAtHand) return true;
    }
    const origin = this.context?.scope?.origin;
    if (!origin || !transaction.origin || origin === transaction.origin) return false;
    // A runner that is passed from one `run` to the next brings its transaction along.
    return !hasRunnerAtHand || (!!origin.request && !!transaction.origin.request);
  }

  /** A protected manager's transaction keeps out unprotected writes too. */
  private excludesCaller(): boolean {
    return !!this.transaction?.flow?.isProtected && this.isAnothers(false);
  }

  private hidesTransaction(): boolean {
    if (!this.context || holdsTurn(this.runner)) return false;
    return this.transaction ? this.excludesCaller() : this.unverified > 0;
  }
}

/** Runs a call of `transaction()` so that the lock knows what belongs to it. */
export function asTransaction<T>(isProtected: boolean, work: () => T): T {
  return flows.run({ isProtected, outer: flows.getStore() }, work);
}
