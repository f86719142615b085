import type { ObjectLiteral, QueryRunner } from 'typeorm';
import {
  copyOfMap,
  dataSourceOf,
  type LoadedEntities,
  mainMetadataOf,
  type OpenSelectBuilder,
  viewOf,
  withDataSource,
} from '../internals/builder.js';
import { PendingRules } from '../conditions/pending-rules.js';
import { unfiltered } from '../internals/unfiltered.js';
import { type BuilderClass, LateCondition } from './base.mixin.js';
import { loadedParents } from '../read/walker/outer-query.js';
import { ParentKeys } from '../read/fields/hidden-relations.js';
import {
  hasFollowUps,
  protectedAttributes,
  protectedLoader,
  protectLazyResults,
  withoutHolding,
} from '../read/follow-ups.js';
import { beginRun, findGuard, guardOf, setGuard } from '../read/guard.js';
import { interceptorOf } from '../read/interceptor.js';
import {
  type ProtectedBuilder,
  renderProtected,
  retrying,
  toDriverQuery,
} from '../read/rendering.js';
import { cacheIdFor, isAlwaysCached, isCached } from '../read/result-cache.js';

type ProtectedSelect = OpenSelectBuilder & ProtectedBuilder;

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
      const condition = new LateCondition(
        () => super.getExistsCondition(inner) as [string, ObjectLiteral],
      );
      return [() => condition, inner.unprotectedParameters()];
    }

    override getQuery(): string {
      const { wrapper } = guardOf(this);
      if (!wrapper) return super.getQuery();
      const { sql, given, parameters } = renderProtected(this);
      wrapper.values = Object.assign(given, parameters);
      return sql;
    }

    override getParameters(): Record<string, unknown> {
      return guardOf(this).wrapper?.values ?? super.getParameters();
    }

    /** Every way of running a select that goes through `loadRawResults` starts here. */
    override obtainQueryRunner(): QueryRunner {
      beginRun(this);
      return super.obtainQueryRunner();
    }

    override execute(): Promise<unknown> {
      return sendDirectly(this, (self) => super.execute.call(self));
    }

    override stream(): Promise<unknown> {
      return sendDirectly(this, (self) => super.stream.call(self));
    }

    override loadRawResults(runner: QueryRunner): Promise<unknown[]> {
      let query: [string, unknown[]];
      try {
        query = queryOf(this);
      } catch (error) {
        if (!(error instanceof PendingRules)) throw error;
        const self = snapshot(this);
        return error.settled.then(() => self.loadRawResults(runner));
      }
      const self = isCached(this) ? withMap(this, { cacheId: cacheIdFor(this, query) }) : this;
      const built = viewOf(self, { getQueryAndParameters: () => query });
      return super.loadRawResults.call(built, pastInterceptor(runner, this));
    }

    override executeExistsQuery(runner: QueryRunner): Promise<boolean> {
      return wrapped(snapshot(this), (self) =>
        super.executeExistsQuery.call(withCachedWrapper(self), pastInterceptor(runner, this)),
      );
    }

    override executeEntitiesAndRawResults(runner: QueryRunner): Promise<LoadedEntities> {
      const load = (builder: ProtectedSelect, on = runner): Promise<LoadedEntities> =>
        super.executeEntitiesAndRawResults.call(builder, pastInterceptor(on, this));
      const map = this.expressionMap;
      if (hasFollowUps(map)) return loadWithFollowUps(snapshot(this), runner, load);
      if (!(map.skip || map.take) || map.joinAttributes.length === 0) return load(this);
      return wrapped(snapshot(this), (self) => load(withOwnCacheId(self)));
    }
  };
}

function queryOf(builder: ProtectedSelect): [string, unknown[]] {
  return toDriverQuery(builder, renderProtected(builder));
}

/** All that TypeORM sends for a protected select has been seen to, so it needs no second look. */
function pastInterceptor(runner: QueryRunner, builder: ProtectedSelect): QueryRunner {
  return interceptorOf(dataSourceOf(builder)) ? unfiltered(runner) : runner;
}

/** For the ways of running that ask for the SQL first, and then for a runner. */
function sendDirectly<T>(
  builder: ProtectedSelect,
  send: (builder: ProtectedSelect) => Promise<T>,
): Promise<T> {
  beginRun(builder);
  const self = snapshot(builder);
  const queryRunner = self.queryRunner && pastInterceptor(self.queryRunner, self);
  const view: ProtectedSelect = viewOf(self, {
    queryRunner,
    getQueryAndParameters: () => queryOf(view),
    obtainQueryRunner: () => queryRunner ?? pastInterceptor(self.obtainQueryRunner(), self),
  });
  return retrying(view, () => send(view));
}

/** Runs a snapshot that TypeORM may wrap. It does so with a clone, which shares the guard. */
function wrapped<T>(
  builder: ProtectedSelect,
  run: (builder: ProtectedSelect) => Promise<T>,
): Promise<T> {
  setGuard(builder, { ...guardOf(builder), wrapper: {} });
  return retrying(builder, () => run(builder));
}

async function loadWithFollowUps(
  builder: ProtectedSelect,
  runner: QueryRunner,
  load: (builder: ProtectedSelect, runner: QueryRunner) => Promise<LoadedEntities>,
): Promise<LoadedEntities> {
  const map = builder.expressionMap;
  const metadata = mainMetadataOf(map);
  if (!metadata) return wrapped(builder, (self) => load(self, runner));
  const guard = guardOf(builder);

  // Listeners wait until the lazy relations that they might touch are protected. As in TypeORM they
  // run before further relations are loaded, whose own queries call those entities' listeners.
  let announced: Promise<void> | undefined;
  const announce = async (entities: ObjectLiteral[]): Promise<void> => {
    protectLazyResults(builder, entities);
    if (map.callListeners) await runner.broadcaster.broadcast('Load', metadata, entities);
  };
  const parents = loadedParents(map, guard.followUp);
  const loader = protectedLoader(dataSourceOf(builder), metadata, () => guard, parents);
  const keys = new ParentKeys(metadata, parents, guard.protections);
  const createQueryBuilder = keys.builders(dataSourceOf(builder), (made, protections) =>
    guard.protect(made, { protections, protect: guard.protect }),
  );
  const loadRelation: typeof loader.load = async (relation, entities, ...rest) => {
    await (announced ??= announce(entities as ObjectLiteral[]));
    await keys.expect(relation);
    return loader.load(relation, entities, ...rest);
  };
  const relationLoader = viewOf(loader, { load: loadRelation });

  const loaded = await wrapped(builder, (wrappable) => {
    const members = { ...protectedAttributes(map, guard), callListeners: false };
    const self = withMap(
      withDataSource(withOwnCacheId(wrappable), { relationLoader, createQueryBuilder }),
      members,
    );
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
  const [sql, values] = queryOf(builder);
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
