import type { DataSource, QueryRunner } from 'typeorm';
import { viewOf } from '../../internals/builder.js';
import { isUnfiltered } from '../../internals/unfiltered.js';
import { interceptorOf } from '../../read/interceptor.js';
import { givenCacheId } from '../../read/result-cache.js';
import { wrapMember } from './wrap-member.js';

type Cache = NonNullable<DataSource['queryResultCache']>;

const GUARDED = Symbol.for('nestjs-access-rules:guarded-cache');

/** Also the cache that `setOptions` puts in its place. */
export function guardResultCache(dataSource: DataSource): void {
  wrapMember(dataSource, 'queryResultCache', (cache) =>
    cache && !(GUARDED in cache) ? guarded(cache, dataSource) : cache,
  );
}

/**
 * A protected select keeps an entry for each text of its SQL, and `remove([id])` cannot list them.
 * So one more entry tells since when they count, and removing that one makes them all stale.
 */
function guarded(cache: Cache, dataSource: DataSource): Cache {
  const get = cache.getFromCache.bind(cache);
  const store = cache.storeInCache.bind(cache);
  const remove = cache.remove.bind(cache);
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

    remove: (ids, runner) => remove([...ids, ...ids.map(markOf)], runner),
  };
  return Object.assign(cache, overrides, { [GUARDED]: true });
}
