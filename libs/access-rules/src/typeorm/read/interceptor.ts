import type { DataSource, EntityMetadata, QueryRunner } from 'typeorm';
import type { MaybePromise } from '../../rule/maybe-promise.js';
import type { Guard } from './guard.js';

const INTERCEPTOR = Symbol.for('nestjs-access-rules:interceptor');

/** SQL and its values, as a query runner takes them, and what is to hear of the rows it gives. */
export type RawStatement = readonly [
  sql: string,
  values: unknown,
  onRows?: (rows: unknown[], runner: QueryRunner) => Promise<unknown> | undefined,
];

/** What a data source consults about work that nobody has protected: it protects, or it watches. */
export interface Interceptor {
  readonly protects: boolean;
  /** The guard for a builder's run or a save that starts now. Without one it stays plain. */
  guardNow(): Guard | undefined;
  /** Starts a builder's run or a save that stays plain. */
  runPlain<T>(work: () => T): T;
  /** Gives the statement to send, which is the same object if it needs no change, or refuses it. */
  inspect(
    statement: RawStatement,
    runner: QueryRunner | undefined,
    guard?: Guard,
  ): MaybePromise<RawStatement>;
  /** Whether this is a rule's own look-up, which is not filtered. */
  isInRule(): boolean;
  /** Refuses an entity with no rule on the table of one that has. May throw `PendingRules`. */
  checkEntities(entities: readonly EntityMetadata[], guard: Guard): void;
  /** Refuses SQL that reads ruled rows through a view or the cache's table. May throw `PendingRules`. */
  checkIndirectReads(sql: string, guard: Guard, runner: QueryRunner | undefined): void;
}

export function interceptorOf(dataSource: DataSource): Interceptor | undefined {
  return (dataSource as { [INTERCEPTOR]?: Interceptor })[INTERCEPTOR];
}

export function setInterceptor(dataSource: DataSource, interceptor: Interceptor): void {
  Object.assign(dataSource, { [INTERCEPTOR]: interceptor });
}
