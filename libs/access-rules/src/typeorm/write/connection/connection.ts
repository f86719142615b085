import type { DataSource, QueryRunner } from 'typeorm';
import { dialectOf } from '../../internals/dialect-of.js';
import { vouchFor } from '../../internals/vouching.js';
import { Gate } from './gate.js';
import { inTurn } from './turns.js';

/** The query runner of one protected write: the caller's, or one taken for the occasion. */
export class Connection {
  private constructor(
    readonly runner: QueryRunner,
    private readonly gate: Gate | undefined,
  ) {}

  /**
   * Runs `prepare`, which asks the rules, and then `work`. Rules may query the database, so they
   * are asked before a connection is taken. On the caller's runner the write first takes its
   * place in line, so that the caller's commit or rollback cannot overtake it.
   */
  static async use<T>(
    dataSource: DataSource,
    given: QueryRunner | undefined,
    prepare: () => Promise<unknown>,
    work: (connection: Connection) => Promise<T>,
  ): Promise<T> {
    if (given) {
      const gate = Gate.of(given);
      return gate.enter(true, async () => {
        await prepare();
        return vouchFor(() => work(new Connection(given, gate)));
      });
    }
    await prepare();
    const runner = dataSource.createQueryRunner();
    const gate = dialectOf(dataSource).sharesConnection ? Gate.of(runner) : undefined;
    const run = async (): Promise<T> => {
      try {
        return await vouchFor(() => work(new Connection(runner, gate)));
      } finally {
        await runner.release();
      }
    };
    return gate ? gate.enter(false, run) : run();
  }

  /** All or nothing: a transaction, or a savepoint in one that is open. */
  async transact<T>(work: () => Promise<T>): Promise<T> {
    const { runner, gate } = this;
    const { begin, commit, undo } = runner.isTransactionActive
      ? savepointOn(runner)
      : transactionOn(runner);
    if (gate) gate.unverified++;
    try {
      await begin();
      try {
        // The turn ends only when every statement that `work` started has, also after a failure.
        const result = await inTurn(runner, work);
        await commit();
        return result;
      } catch (error) {
        // After a deadlock or a lost connection the server has rolled back, and `error` says why.
        await undo().catch(() => undefined);
        throw error;
      }
    } finally {
      if (gate) gate.unverified--;
    }
  }
}

type Bracket = Record<'begin' | 'commit' | 'undo', () => Promise<unknown>>;

function transactionOn(runner: QueryRunner): Bracket {
  return {
    begin: () => runner.startTransaction(),
    commit: () => runner.commitTransaction(),
    undo: () => runner.rollbackTransaction(),
  };
}

const depths = new WeakMap<QueryRunner, number>();

// Not TypeORM's nested transaction: that tells subscribers of a commit, and loses count of its
// depth when the savepoint has gone with a deadlock.
function savepointOn(runner: QueryRunner): Bracket {
  const depth = depths.get(runner) ?? 0;
  const savepoint = `SAVEPOINT acl_${depth}`;
  const release = (): Promise<unknown> => runner.query(`RELEASE ${savepoint}`);
  const leave = (): unknown => depths.set(runner, depth);
  return {
    begin: () => runner.query(savepoint).then(() => depths.set(runner, depth + 1)),
    commit: () => release().finally(leave),
    undo: () => runner.query(`ROLLBACK TO ${savepoint}`).then(release).finally(leave),
  };
}
