import type { QueryRunner } from 'typeorm';
import { dataSourceOf, viewOf } from '../../internals/builder.js';
import { dialectOf } from '../../internals/dialect-of.js';
import { sendChecked } from '../../internals/unfiltered.js';

/** Makes a write all or nothing. */
export interface Transaction {
  /** Each statement in it reads the latest rows, not a snapshot. */
  readonly isFresh: boolean;
  readonly isOwn: boolean;
  /** Subscribers hear of it, as they would of the one that TypeORM starts for this write. */
  readonly isAnnounced: boolean;
  begin(): Promise<unknown>;
  commit(): Promise<unknown>;
  undo(): Promise<unknown>;
  /** Undoes all so far and stays open, where a failed statement has spoilt the transaction. */
  rewind(): Promise<unknown>;
}

const SILENCE = Object.fromEntries(
  ['Start', 'Commit', 'Rollback'].flatMap((step) =>
    ['Before', 'After'].map((time) => [`broadcast${time}Transaction${step}Event`, () => undefined]),
  ),
);

export function ownTransaction(runner: QueryRunner, isAnnounced: boolean): Transaction {
  const dataSource = dataSourceOf(runner);
  const isChosen = !!(dataSource.options as { isolationLevel?: string }).isolationLevel;
  const isSilenced = !isAnnounced && dataSource.subscribers.length > 0;
  const step = (work: () => Promise<void>) => (): Promise<void> => {
    if (!isSilenced) return work();
    const { broadcaster } = runner;
    Object.assign(runner, { broadcaster: viewOf(broadcaster, SILENCE) });
    return work().finally(() => Object.assign(runner, { broadcaster }));
  };
  const level = isChosen ? undefined : dialectOf(dataSource).freshIsolation;
  return {
    isFresh: !isChosen,
    isOwn: true,
    isAnnounced,
    begin: step(() => runner.startTransaction(level)),
    commit: step(() => runner.commitTransaction()),
    undo: step(() => runner.rollbackTransaction()),
    rewind: () => sendChecked(runner, 'ROLLBACK AND CHAIN'),
  };
}

const depths = new WeakMap<QueryRunner, number>();

// Not TypeORM's nested transaction: that tells subscribers of a commit, and loses count of its
// depth when the savepoint has gone with a deadlock.
export function savepoint(runner: QueryRunner): Transaction {
  const depth = depths.get(runner) ?? 0;
  const name = `SAVEPOINT acl_${depth}`;
  const release = (): Promise<unknown> => sendChecked(runner, `RELEASE ${name}`);
  const rewind = (): Promise<unknown> => sendChecked(runner, `ROLLBACK TO ${name}`);
  const leave = (): unknown => depths.set(runner, depth);
  return {
    isFresh: false,
    isOwn: false,
    isAnnounced: false,
    begin: () => sendChecked(runner, name).then(() => depths.set(runner, depth + 1)),
    commit: () => release().finally(leave),
    undo: () => rewind().then(release).finally(leave),
    rewind,
  };
}
