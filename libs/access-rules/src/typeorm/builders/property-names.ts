import type { DataSource, EntityMetadata } from 'typeorm';
import type { ExpressionMap } from '../internals/builder.js';
import { TextCache } from '../../sql/text-cache.js';

/** All that TypeORM's replacement depends on besides the text, and its result. */
interface Replacement {
  readonly aliases: readonly { readonly name: string; readonly metadata?: EntityMetadata }[];
  readonly isPrefixed: boolean;
  readonly isEscaped: boolean;
  readonly sql: string;
}

/** Characters of SQL that one data source keeps. */
const CACHE_SIZE = 1_000_000;

const caches = new WeakMap<object, TextCache<Replacement>>();

/**
 * TypeORM turns property names into column names anew for every statement, which is a large part
 * of its time for building one. Remembering the result pays for running the rules.
 */
export function withColumnNames(
  text: string,
  map: ExpressionMap,
  { entityMetadatas }: DataSource,
  replace: () => string,
): string {
  let cache = caches.get(entityMetadatas);
  if (!cache) caches.set(entityMetadatas, (cache = new TextCache(CACHE_SIZE)));
  const known = cache.get(text);
  if (known && fits(known, map)) return known.sql;
  return cache.set(text, {
    aliases: map.aliases.map((alias) => ({ name: alias.name, metadata: metadataOf(alias) })),
    isPrefixed: map.aliasNamePrefixingEnabled,
    isEscaped: map.disableEscaping,
    sql: replace(),
  }).sql;
}

function fits({ aliases, isPrefixed, isEscaped }: Replacement, map: ExpressionMap): boolean {
  return (
    isPrefixed === map.aliasNamePrefixingEnabled &&
    isEscaped === map.disableEscaping &&
    aliases.length === map.aliases.length &&
    map.aliases.every(
      (alias, index) =>
        alias.name === aliases[index]!.name && metadataOf(alias) === aliases[index]!.metadata,
    )
  );
}

function metadataOf(alias: ExpressionMap['aliases'][number]): EntityMetadata | undefined {
  return alias.hasMetadata ? alias.metadata : undefined;
}
