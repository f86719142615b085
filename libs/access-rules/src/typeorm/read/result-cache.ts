import { createHash } from 'node:crypto';
import type { DataSource } from 'typeorm';
import { dataSourceOf, type OpenBuilder } from '../internals/builder.js';

const NO_ID = 'acl';

export function isCached(builder: OpenBuilder): boolean {
  const dataSource = dataSourceOf(builder);
  if (!dataSource.queryResultCache) return false;
  return builder.expressionMap.cache ?? isAlwaysCached(dataSource);
}

export function isAlwaysCached({ options }: DataSource): boolean {
  return typeof options.cache === 'object' && !!options.cache.alwaysEnabled;
}

/**
 * A cache id that only the same protected SQL and values share. TypeORM takes a caller's id as
 * the whole key, and without one MySQL would compare the values blind to letter case.
 */
export function cacheIdFor(builder: OpenBuilder, query: [string, unknown[]]): string {
  const text = JSON.stringify(query, (_key, value: unknown) =>
    typeof value === 'bigint' ? `${value}n` : value,
  );
  const digest = createHash('sha256').update(text).digest('hex').slice(0, 32);
  return `${builder.expressionMap.cacheId ?? NO_ID}:${digest}`;
}

/** The caller's own id in one that `cacheIdFor` made, if there is one. */
export function givenCacheId(identifier = ''): string | undefined {
  const given = identifier.replaceAll(/:[\da-f]{32}(?![\da-f])/g, '');
  return given === identifier || given.replace(/-pagination$/, '') === NO_ID ? undefined : given;
}
