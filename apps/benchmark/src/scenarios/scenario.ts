import type { AclOptions } from 'nestjs-access-rules';
import type { EntityManager, ObjectLiteral, QueryBuilder } from 'typeorm';
import type { BenchUser } from '../app.js';

export type Builder = QueryBuilder<ObjectLiteral>;

export type Filtered<Q> = (manager: EntityManager, user: BenchUser, step: number) => Q;

/** A query without a filter, and the same with the rules' filter written by hand. */
export interface Scenario<Q = Builder> {
  /** What `--scenario` calls it. */
  readonly name: string;
  /** Its row in the short table, which shows the worst of the scenarios that share it. */
  readonly kind: string;
  /** What tells it from the others of its kind. */
  readonly variant?: string;
  user(step: number): BenchUser;
  plain(manager: EntityManager, step: number): Q;
  run(query: Q): Promise<unknown>;
  /** The forms to try, of which the fastest is measured. */
  readonly byHand: Record<string, Filtered<Q>>;
  /** In place of `byHand`: the library is compared with itself under these options. */
  readonly against?: AclOptions;
  /** By default `apply` protects the query, under the rules on rows. */
  readonly protection?: 'data source' | 'fields';
  /** Row security is left out: it has no such rule, or its slow turns would chill the caches. */
  readonly skipsRowSecurity?: boolean;
  /** It is also measured in a young process. */
  readonly isAlsoCold?: boolean;
}

export function titleOf({ kind, variant }: Pick<Scenario, 'kind' | 'variant'>): string {
  return variant ? `${kind}: ${variant}` : kind;
}
