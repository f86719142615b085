import {
  dataSourceOf,
  type ExpressionMap,
  type OpenBuilder,
  toDriverSql,
} from '../internals/builder.js';
import { PendingRules } from '../conditions/pending-rules.js';
import { Catalog } from '../conditions/sql/catalog.js';
import { protectSql } from './protect-sql.js';
import type { ProtectedSql, WalkOptions } from './walker/access-rule.walker.js';
import { relaxAutomaticJoins } from './automatic-joins.js';
import { whileEnclosedBy } from './enclosure.js';
import { guardOf } from './guard.js';

/** TypeORM's own `getQuery` and `getParameters` of a protected builder. */
export interface Unprotected {
  readonly expressionMap: ExpressionMap;
  unprotectedQuery(): string;
  unprotectedParameters(): Record<string, unknown>;
}

export type ProtectedBuilder = OpenBuilder & Unprotected;

export interface Rendered extends ProtectedSql {
  /** The caller's values: a copy, made after the SQL, since writing SQL adds to them. */
  readonly given: Record<string, unknown>;
}

/** Throws `PendingRules` while a rule has yet to answer. */
export function renderProtected(
  builder: ProtectedBuilder,
  options?: Pick<WalkOptions, 'isHandedOut' | 'additions'>,
): Rendered {
  const { protections, followUp } = guardOf(builder);
  const map = builder.expressionMap;
  const catalog = Catalog.of(dataSourceOf(builder));
  try {
    const restore = relaxAutomaticJoins(map, protections, catalog);
    let text: string;
    try {
      text = whileEnclosedBy(builder, () => builder.unprotectedQuery());
    } finally {
      restore?.();
    }
    const given = builder.unprotectedParameters();
    const isAlone = protections.length === 1 && !options?.isHandedOut;
    const named = isAlone ? protections : protections.map((one) => one.withLastingNames());
    const { sql, parameters } = protectSql(text, catalog, named, {
      parameters: given,
      map,
      followUp,
      isHandedOut: options?.isHandedOut,
      additions: options?.additions,
    });
    return { sql, parameters, given };
  } catch (error) {
    if (error instanceof PendingRules) error.owner = protections;
    throw error;
  }
}

export function toDriverQuery(
  builder: object,
  { sql, parameters, given }: Rendered,
): [string, unknown[]] {
  return toDriverSql(dataSourceOf(builder), sql, Object.assign(given, parameters));
}

/** Calls `run` until the builder's rules have answered. They are asked before any SQL is sent. */
export async function retrying<T>(builder: object, run: () => Promise<T>): Promise<T> {
  for (;;) {
    const { protections } = guardOf(builder);
    try {
      return await run();
    } catch (error) {
      if (!(error instanceof PendingRules) || error.owner !== protections) throw error;
      await error.settled;
    }
  }
}
