import type { AclOptions } from 'nestjs-access-rules';
import type { EntityManager, ObjectLiteral, QueryBuilder } from 'typeorm';
import type { BenchUser } from '../app.js';

export type Builder = QueryBuilder<ObjectLiteral>;

export type Filtered<B> = (manager: EntityManager, user: BenchUser, step: number) => B;

/** A query without a filter, and the same with the rules' filter written by hand. */
export interface Scenario<B extends Builder = Builder> {
  /** What `--scenario` calls it. */
  readonly name: string;
  readonly title: string;
  user(step: number): BenchUser;
  plain(manager: EntityManager, step: number): B;
  readonly options?: AclOptions;
  /** Row security is left out, as it is so slow here that its turns would chill the caches. */
  readonly skipsRowSecurity?: boolean;
  /** By approach, the forms to try. The fastest form of each approach is measured. */
  readonly byHand: Record<string, Record<string, Filtered<B>>>;
  run(builder: B): Promise<unknown>;
}
