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
import { completed, withoutMarks, withSoundStamps } from './embedded-sql.js';
import { type Guard, guardOf } from './guard.js';
import { interceptorOf } from './interceptor.js';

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

export interface RenderOptions extends Pick<WalkOptions, 'isHandedOut' | 'additions'> {
  /** The SQL is for the caller to read or to run, and its data source will see it again if so. */
  readonly isShown?: boolean;
}

/** Throws `PendingRules` while a rule has yet to answer. */
export function renderProtected(builder: ProtectedBuilder, options?: RenderOptions): Rendered {
  const guard = guardOf(builder);
  const { protections, followUp } = guard;
  const map = builder.expressionMap;
  const catalog = Catalog.of(dataSourceOf(builder));
  try {
    const restore = relaxAutomaticJoins(map, protections, catalog, followUp);
    let text: string;
    try {
      text = builder.unprotectedQuery();
    } finally {
      restore?.();
    }
    const given = builder.unprotectedParameters();
    const interceptor = interceptorOf(catalog.dataSource);
    if (interceptor?.protects) {
      if (catalog.hasSharedTables) {
        const mapped = map.aliases.filter(({ hasMetadata }) => hasMetadata);
        interceptor.checkEntities(
          mapped.map(({ metadata }) => metadata),
          guard,
        );
      }
      text = withEmbeddedSql(text, guard, given);
      if (!options?.isHandedOut && !options?.isShown) {
        interceptor.checkIndirectReads(text, guard, builder.queryRunner);
      }
    }
    const { sql, parameters } = protectText(text, catalog, guard, {
      parameters: given,
      map,
      followUp,
      isHandedOut: options?.isHandedOut,
      additions: options?.additions,
    });
    const isFinal = interceptor?.protects && !options?.isHandedOut;
    return { sql: isFinal ? withoutMarks(sql) : sql, parameters, given };
  } catch (error) {
    if (error instanceof PendingRules) error.owner = protections;
    throw error;
  }
}

/** On a protected data source: readies the SQL of other protected builders that `sql` holds. */
export function withEmbeddedSql(
  sql: string,
  guard: Guard,
  values: Record<string, unknown>,
): string {
  return withSoundStamps(completed(sql, guard.protections[0]!, values));
}

export function protectText(
  sql: string,
  catalog: Catalog,
  { protections, isDefault }: Guard,
  options: WalkOptions,
): ProtectedSql {
  const isAlone = protections.length === 1 && !options.isHandedOut;
  const named = isAlone ? protections : protections.map((one) => one.withLastingNames());
  return protectSql(sql, catalog, named, isDefault ? { ...options, trustsStamps: true } : options);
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
