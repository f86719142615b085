import { type DataSource, EntityManager, type QueryRunner } from 'typeorm';
import { dataSourceOf } from './builder.js';
import { withOwnRepositories } from './repositories.js';
import { runnerView } from './runner-view.js';

/**
 * A last argument to a runner's `query` or `stream`: the rules have been applied to this statement,
 * or it is the library's own. It goes with the one call, so no subscriber can inherit it.
 */
export const CHECKED = Symbol.for('nestjs-access-rules:checked');

const ORIGINAL = Symbol.for('nestjs-access-rules:original-runner');

type Send = (...args: unknown[]) => Promise<never>;

/** `runner.query`, past the check of a protected data source. */
export function sendChecked<T>(
  runner: QueryRunner,
  sql: string,
  values?: unknown,
  isStructured?: boolean,
): Promise<T> {
  return (runner.query as Send)(sql, values, isStructured, CHECKED);
}

/**
 * The same connection without the protection of its data source: neither statements nor builders
 * that are made on it get any. Its events still carry the original runner and that one's manager.
 * It must never reach the app's code.
 */
export function unfiltered(runner: QueryRunner): QueryRunner {
  if (isUnfiltered(runner)) return runner;
  let manager: EntityManager | undefined;
  const view: QueryRunner = runnerView(runner, {
    [ORIGINAL]: runner,
    query: (sql: string, values?: unknown, isStructured?: boolean) =>
      sendChecked(runner, sql, values, isStructured),
    stream: (sql: string, values?: unknown, onEnd?: unknown, onError?: unknown) =>
      (runner.stream as Send)(sql, values, onEnd, onError, CHECKED),
    get manager() {
      return (manager ??= plainManager(dataSourceOf(runner), view));
    },
  } as Partial<QueryRunner>);
  return view;
}

/** Also true of a further view of such a runner. */
export function isUnfiltered(runner: QueryRunner | undefined): boolean {
  return !!runner && originalOf(runner) !== runner;
}

/** The runner that an unfiltered one was made from; any other as it is. */
export function originalOf(runner: QueryRunner): QueryRunner {
  return (runner as { [ORIGINAL]?: QueryRunner })[ORIGINAL] ?? runner;
}

/** TypeORM's own manager on a runner, without becoming that runner's `manager`. */
export function plainManager(dataSource: DataSource, queryRunner: QueryRunner): EntityManager {
  return Object.assign(new PlainManager(dataSource), { queryRunner });
}

class PlainManager extends withOwnRepositories(EntityManager) {}
