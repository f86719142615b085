import type { DataSource, QueryRunner } from 'typeorm';
import type { AccessContext } from '../../../context/access-context.js';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { Catalog } from '../../conditions/sql/catalog.js';
import { viewOf } from '../../internals/builder.js';
import { isUnfiltered } from '../../internals/unfiltered.js';
import { interceptorOf } from '../../read/interceptor.js';
import { givenCacheId } from '../../read/result-cache.js';
import { readRawSql } from '../raw-sql.js';
import { wrapMember } from './wrap-member.js';

type Cache = NonNullable<DataSource['queryResultCache']>;

const GUARDED = Symbol.for('nestjs-access-rules:guarded-cache');

/** Also the cache that `setOptions` puts in its place. */
export function guardResultCache(dataSource: DataSource, contextNow: () => AccessContext): void {
  wrapMember(dataSource, 'queryResultCache', (cache) =>
    cache && !(GUARDED in cache) ? guarded(cache, dataSource, contextNow) : cache,
  );
}

/** The cache's own table holds every user's results. */
export function refuseCacheTable(sql: string, dataSource: DataSource): void {
  const { cache } = dataSource.options;
  if (!cache) return;
  const { type = 'database', tableName = 'query-result-cache' } = cache === true ? {} : cache;
  if (type !== 'database' || !sql.toLowerCase().includes(tableName.toLowerCase())) return;
  if (!namesTable(sql, tableName, Catalog.of(dataSource))) return;
  throw new AccessRuleError(
    `The table "${tableName}" holds the cached results of every user. Use the data source's ` +
      'queryResultCache, or AccessContext.runAsSystem().',
  );
}

/**
 * A protected select keeps an entry for each text of its SQL, and `remove([id])` cannot list them.
 * So one more entry tells since when they count, and removing that one makes them all stale.
 */
function guarded(cache: Cache, dataSource: DataSource, contextNow: () => AccessContext): Cache {
  const asSystem =
    <A extends unknown[], R>(method: (...args: A) => R) =>
    (...args: A): R =>
      contextNow().runAsSystem(() => method.apply(cache, args));
  const [get, store] = [asSystem(cache.getFromCache), asSystem(cache.storeInCache)];
  const remove = asSystem(cache.remove);
  const markOf = (id: string): string => `${id}:since`;

  // A builder that the data source did not make has a key that knows no user, and is filtered later.
  const isKeyBlind = (runner: QueryRunner | undefined): boolean =>
    !!runner && !isUnfiltered(runner) && !!interceptorOf(dataSource)!.guardNow();

  const overrides: Partial<Cache> = {
    async getFromCache(options, runner) {
      if (isKeyBlind(runner)) return undefined;
      const entry = await get(options, runner);
      const id = givenCacheId(options.identifier);
      if (!entry || id === undefined || cache.isExpired(entry)) return entry;
      const mark = await get({ ...options, identifier: markOf(id) }, runner);
      return mark && Number(mark.time) <= Number(entry.time) ? entry : viewOf(entry, { time: 0 });
    },

    async storeInCache(options, saved, runner) {
      if (isKeyBlind(runner)) return;
      const id = givenCacheId(options.identifier);
      if (id !== undefined) {
        const mark = { ...options, identifier: markOf(id), query: markOf(id), result: '[]' };
        if (!(await get(mark, runner))) await store(mark, undefined, runner);
      }
      await store(options, saved, runner);
    },

    clear: asSystem(cache.clear),
    remove: (ids, runner) => remove([...ids, ...ids.map(markOf)], runner),
  };
  return Object.assign(cache, overrides, { [GUARDED]: true });
}

function namesTable(sql: string, table: string, catalog: Catalog): boolean {
  const raw = readRawSql(sql, catalog);
  if (raw.kind === 'unreadable') return true;
  return raw.plan.scan.tables.some(({ name }) => name.value.toLowerCase() === table.toLowerCase());
}
