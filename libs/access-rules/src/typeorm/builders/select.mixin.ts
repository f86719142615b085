import type { ObjectLiteral, QueryRunner } from 'typeorm';
import {
  dataSourceOf,
  type LoadedEntities,
  mainMetadataOf,
  type OpenSelectBuilder,
  viewOf,
  withDataSource,
} from '../internals/builder.js';
import { PendingRules } from '../protection/pending-rules.js';
import { vouchFor } from '../watch/vouching.js';
import type { BuilderClass } from './base.mixin.js';
import {
  askAheadOfFollowUps,
  hasFollowUps,
  protectedAttributes,
  protectedLoader,
  protectLazyResults,
} from './follow-ups.js';
import { beginRun, guardOf, setGuard } from './guard.js';
import {
  type ProtectedBuilder,
  type Rendered,
  renderProtected,
  retrying,
  whileEnclosedBy,
} from './rendering.js';
import { cacheIdFor, isCached } from './result-cache.js';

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

    override getExistsCondition(subQuery: unknown): [string, ObjectLiteral] {
      return whileEnclosedBy(guardOf(this), () => super.getExistsCondition(subQuery));
    }

    override getQuery(): string {
      if (wrapping?.protections !== guardOf(this).protections) return super.getQuery();
      const current = wrapping;
      wrapping = undefined;
      try {
        return (current.rendered = renderProtected(this)).sql;
      } finally {
        wrapping = current;
      }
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
      return retrying(this, () => vouchFor(() => super.execute()));
    }

    override stream(): Promise<unknown> {
      beginRun(this);
      return retrying(this, () => vouchFor(() => super.stream()));
    }

    override loadRawResults(runner: QueryRunner): Promise<unknown[]> {
      let query: [string, unknown[]];
      try {
        query = super.getQueryAndParameters();
      } catch (error) {
        if (!(error instanceof PendingRules)) throw error;
        return error.settled.then(() => this.loadRawResults(runner));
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
      return wrapped(this, () => super.executeExistsQuery(runner));
    }

    override executeEntitiesAndRawResults(runner: QueryRunner): Promise<LoadedEntities> {
      const load = (builder: ProtectedSelect): Promise<LoadedEntities> =>
        super.executeEntitiesAndRawResults.call(builder, runner);
      const map = this.expressionMap;
      if (hasFollowUps(map)) return loadWithFollowUps(this, runner, load);
      const isPaged = (map.skip || map.take) && map.joinAttributes.length > 0;
      return isPaged ? wrapped(this, () => load(withOwnCacheId(this))) : load(this);
    }
  };
}

function wrapped<T>(builder: ProtectedSelect, run: () => Promise<T>): Promise<T> {
  return retrying(builder, () => {
    const outer = wrapping;
    wrapping = { protections: guardOf(builder).protections };
    try {
      return vouchFor(run);
    } finally {
      wrapping = outer;
    }
  });
}

async function loadWithFollowUps(
  builder: ProtectedSelect,
  runner: QueryRunner,
  load: (builder: ProtectedSelect) => Promise<LoadedEntities>,
): Promise<LoadedEntities> {
  const map = builder.expressionMap;
  const metadata = mainMetadataOf(map);
  if (!metadata) return wrapped(builder, () => load(builder));
  if (!guardOf(builder).followUp) await askAheadOfFollowUps(builder);

  const loaded = await wrapped(builder, () => {
    const guard = guardOf(builder);
    const relationLoader = protectedLoader(dataSourceOf(builder), metadata, () => guard, true);
    // Listeners wait until the lazy relations that they might touch are protected.
    const members = { ...protectedAttributes(map, guard), callListeners: false };
    return load(withMap(withDataSource(withOwnCacheId(builder), { relationLoader }), members));
  });
  protectLazyResults(builder, loaded.entities);
  if (map.callListeners && loaded.raw.length > 0) {
    await runner.broadcaster.broadcast('Load', metadata, loaded.entities);
  }
  return loaded;
}

/** The query for a page's keys takes its cache id from the builder's. */
function withOwnCacheId(builder: ProtectedSelect): ProtectedSelect {
  if (!isCached(builder)) return builder;
  const { skip, take } = builder.expressionMap;
  const [sql, values] = builder.getQueryAndParameters();
  return withMap(builder, {
    cache: true,
    cacheId: cacheIdFor(builder, [sql, [values, skip, take]]),
  });
}

function withMap<T extends ProtectedSelect>(builder: T, members: object): T {
  return viewOf(builder, { expressionMap: viewOf(builder.expressionMap, members) });
}
