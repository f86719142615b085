import type { ObjectLiteral, QueryRunner } from 'typeorm';
import {
  copyOfMap,
  dataSourceOf,
  lateCondition,
  type LoadedEntities,
  mainMetadataOf,
  type OpenSelectBuilder,
  viewOf,
  withDataSource,
} from '../internals/builder.js';
import { PendingRules } from '../conditions/pending-rules.js';
import { vouchFor } from '../internals/vouching.js';
import type { BuilderClass } from './base.mixin.js';
import { passOn } from '../read/enclosure.js';
import {
  hasFollowUps,
  protectedAttributes,
  protectedLoader,
  protectLazyResults,
  withoutHolding,
} from '../read/follow-ups.js';
import { beginRun, findGuard, guardOf, setGuard } from '../read/guard.js';
import {
  type ProtectedBuilder,
  type Rendered,
  renderProtected,
  retrying,
} from '../read/rendering.js';
import { cacheIdFor, isAlwaysCached, isCached } from '../read/result-cache.js';

type ProtectedSelect = OpenSelectBuilder & ProtectedBuilder;

// Both are set and cleared within one synchronous call into TypeORM.
/** The query that `loadRawResults` has built, and TypeORM is about to ask for. */
let built: [string, unknown[]] | undefined;
/** TypeORM is wrapping this query in a plain one, for `take` or `getExists`, to run at once. */
let wrapping: { readonly protections: unknown; rendered?: Rendered } | undefined;

/** Makes each way of running a select wait for the rules, and protects the queries it leads to. */
export function withProtectedRuns(
  Base: BuilderClass<ProtectedSelect>,
): BuilderClass<ProtectedSelect> {
  return class extends Base {
    override subQuery(): this {
      const builder = super.subQuery();
      setGuard(builder, { ...guardOf(builder), isFragment: true });
      return builder;
    }

    /** TypeORM writes the subquery at once, which an asynchronous rule of its own could not. */
    override getExistsCondition(subQuery: ProtectedSelect): [unknown, ObjectLiteral] {
      if (!findGuard(subQuery)) return super.getExistsCondition(subQuery);
      const inner = subQuery.clone();
      const condition = lateCondition(() => {
        const [sql, values] = super.getExistsCondition(inner);
        passOn(values, this);
        return sql as string;
      });
      return [condition, inner.unprotectedParameters()];
    }

    override getQuery(): string {
      if (wrapping?.protections !== guardOf(this).protections) return super.getQuery();
      const current = wrapping;
      return (current.rendered = whileWrapping(undefined, () => renderProtected(this))).sql;
    }

    override getParameters(): Record<string, unknown> {
      const rendered = wrapping?.protections === guardOf(this).protections && wrapping.rendered;
      return rendered ? { ...rendered.given, ...rendered.parameters } : super.getParameters();
    }

    override getQueryAndParameters(): [string, unknown[]] {
      const query = built ?? super.getQueryAndParameters();
      built = undefined;
      return query;
    }

    /** Every way of running a select that goes through `loadRawResults` starts here. */
    override obtainQueryRunner(): QueryRunner {
      beginRun(this);
      return super.obtainQueryRunner();
    }

    override execute(): Promise<unknown> {
      beginRun(this);
      const self = snapshot(this);
      return retrying(self, () => vouchFor(() => super.execute.call(self)));
    }

    override stream(): Promise<unknown> {
      beginRun(this);
      const self = snapshot(this);
      return retrying(self, () => vouchFor(() => super.stream.call(self)));
    }

    override loadRawResults(runner: QueryRunner): Promise<unknown[]> {
      let query: [string, unknown[]];
      try {
        query = whileWrapping(undefined, () => super.getQueryAndParameters());
      } catch (error) {
        if (!(error instanceof PendingRules)) throw error;
        const self = snapshot(this);
        return error.settled.then(() => self.loadRawResults(runner));
      }
      const self = isCached(this) ? withMap(this, { cacheId: cacheIdFor(this, query) }) : this;
      built = query;
      try {
        return vouchFor(() => super.loadRawResults.call(self, runner));
      } finally {
        built = undefined;
      }
    }

    override executeExistsQuery(runner: QueryRunner): Promise<boolean> {
      const self = snapshot(this);
      return wrapped(self, () => super.executeExistsQuery.call(withCachedWrapper(self), runner));
    }

    override executeEntitiesAndRawResults(runner: QueryRunner): Promise<LoadedEntities> {
      const load = (builder: ProtectedSelect, on = runner): Promise<LoadedEntities> =>
        super.executeEntitiesAndRawResults.call(builder, on);
      const map = this.expressionMap;
      if (hasFollowUps(map)) return loadWithFollowUps(snapshot(this), runner, load);
      if (!(map.skip || map.take) || map.joinAttributes.length === 0) return load(this);
      const self = snapshot(this);
      return wrapped(self, () => load(withOwnCacheId(self)));
    }
  };
}

function whileWrapping<T>(current: typeof wrapping, work: () => T): T {
  const outer = wrapping;
  wrapping = current;
  try {
    return work();
  } finally {
    wrapping = outer;
  }
}

function wrapped<T>(builder: ProtectedSelect, run: () => Promise<T>): Promise<T> {
  const { protections } = guardOf(builder);
  return retrying(builder, () => whileWrapping({ protections }, () => vouchFor(run)));
}

async function loadWithFollowUps(
  builder: ProtectedSelect,
  runner: QueryRunner,
  load: (builder: ProtectedSelect, runner: QueryRunner) => Promise<LoadedEntities>,
): Promise<LoadedEntities> {
  const map = builder.expressionMap;
  const metadata = mainMetadataOf(map);
  if (!metadata) return wrapped(builder, () => load(builder, runner));
  const guard = guardOf(builder);

  // Listeners wait until the lazy relations that they might touch are protected. As in TypeORM they
  // run before further relations are loaded, whose own queries call those entities' listeners.
  let announced: Promise<void> | undefined;
  const announce = async (entities: ObjectLiteral[]): Promise<void> => {
    protectLazyResults(builder, entities);
    if (map.callListeners) await runner.broadcaster.broadcast('Load', metadata, entities);
  };
  const loader = protectedLoader(dataSourceOf(builder), metadata, () => guard, true);
  const loadRelation: typeof loader.load = async (relation, entities, ...rest) => {
    await (announced ??= announce(entities as ObjectLiteral[]));
    return loader.load(relation, entities, ...rest);
  };
  const relationLoader = viewOf(loader, { load: loadRelation });

  const loaded = await wrapped(builder, () => {
    const members = { ...protectedAttributes(map, guard), callListeners: false };
    const self = withMap(withDataSource(withOwnCacheId(builder), { relationLoader }), members);
    return load(self, withoutHolding(runner, builder));
  });
  await (announced ?? announce(loaded.entities));
  return loaded;
}

/** The query for a page's keys takes its cache id from the builder's. */
function withOwnCacheId(builder: ProtectedSelect): ProtectedSelect {
  if (!isCached(builder)) return builder;
  return withMap(builder, { cache: true, cacheId: wrapperCacheId(builder, 'page') });
}

/** The query around `getExists` is cached only where every query is, and then under no id. */
function withCachedWrapper(builder: ProtectedSelect): ProtectedSelect {
  const dataSource = dataSourceOf(builder);
  if (!isAlwaysCached(dataSource)) return builder;
  const id = wrapperCacheId(builder, 'exists');
  return withDataSource(builder, {
    createQueryBuilder: () => dataSource.createQueryBuilder().cache(id),
  });
}

function wrapperCacheId(builder: ProtectedSelect, purpose: string): string {
  const { skip, take } = builder.expressionMap;
  const [sql, values] = whileWrapping(undefined, () => builder.getQueryAndParameters());
  return cacheIdFor(builder, [sql, [values, purpose, skip, take]]);
}

function withMap<T extends ProtectedSelect>(builder: T, members: object): T {
  return viewOf(builder, { expressionMap: viewOf(builder.expressionMap, members) });
}

/** The builder as it is now. The caller may change it, or run it again, while a rule is awaited. */
function snapshot<T extends ProtectedSelect>(builder: T): T {
  return viewOf(builder, {
    expressionMap: copyOfMap(builder.expressionMap, dataSourceOf(builder)),
  });
}
