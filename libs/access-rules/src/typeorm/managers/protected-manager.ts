import {
  type DataSource,
  EntityManager,
  type ObjectLiteral,
  type QueryRunner,
  type Repository,
} from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import { protectLazyRelations } from '../read/follow-ups.js';
import { GIVEN_PARENTS } from '../read/walker/outer-query.js';
import { checkedSave } from './checked-save.js';
import { type Guard, renewed } from '../read/guard.js';
import { interceptorOf } from '../read/interceptor.js';
import { dataSourceOf, defineMethod, withDataSource } from '../internals/builder.js';
import { unknownToTransactional, withOwnRepositories } from '../internals/repositories.js';
import { unfiltered } from '../internals/unfiltered.js';
import { byEntity, reachableFrom } from '../internals/object-graph.js';
import { asTransaction } from '../write/connection/runner-lock.js';
import { objectsOf, type PersistMethod } from '../write/persist.js';
import { bindRepository } from './protected-repository.js';

/** The guard for the user of this moment; none as system. */
export type GuardSource = (manager: EntityManager) => Guard | undefined;

type Method = (this: ProtectedManager, ...args: unknown[]) => unknown;

const PLAIN = EntityManager.prototype as unknown as Record<string, Method>;

/** Methods that reach the database only through the methods overridden below, or not at all. */
const INHERITED: ReadonlySet<string> = new Set(
  `constructor connection hasId getId getRepository getTreeRepository release sql
   exists existsBy count countBy sum average minimum maximum callAggregateFun
   find findBy findAndCount findAndCountBy findByIds findOne findOneBy findOneById findOneOrFail
   findOneByOrFail insert upsert update updateAll delete deleteAll softDelete restore increment
   decrement incrementOrDecrementBy normalizeAndValidateWhereCriteria`.split(/\s+/),
);

const WAY_ROUND: Record<string, string> = {
  query: 'Use a query builder',
  clear: 'Use deleteAll() or a delete builder',
  getCustomRepository: 'Use withRepository()',
};

const OVERRIDES: Record<string, Method> = {
  createQueryBuilder(...args) {
    const builder = PLAIN.createQueryBuilder!.apply(this, args) as object;
    const guard = this.guardNow();
    return guard ? guard.protect(builder, guard) : builder;
  },

  transaction(...args) {
    const withProtection = args.map((arg) =>
      typeof arg === 'function'
        ? (manager: EntityManager) => arg(this.around(() => manager)) as unknown
        : arg,
    );
    this.guardNow();
    return asTransaction(true, () => PLAIN.transaction!.apply(this, withProtection));
  },

  async query(sql, values) {
    const dataSource = dataSourceOf(this);
    const interceptor = interceptorOf(dataSource);
    const guard = interceptor?.protects ? this.guardNow() : undefined;
    if (!guard) return refusal('query').call(this, sql, values);
    const given = this.queryRunner;
    const [text, bound] = await interceptor!.inspect([sql as string, values], given, guard);
    const runner = given ?? dataSource.createQueryRunner();
    try {
      return await dataSource.query<unknown>(text, bound as unknown[], unfiltered(runner));
    } finally {
      if (!given) await runner.release();
    }
  },

  // TypeORM loads through the data source's own manager here.
  preload(...args) {
    return PLAIN.preload!.apply(withDataSource(this, { manager: this }), args);
  },

  withRepository(repository) {
    return bindRepository(
      repository as Repository<ObjectLiteral>,
      (original) => this.around(original),
      this,
    );
  },
};

for (const method of ['create', 'merge']) {
  OVERRIDES[method] = function (...args) {
    const result = PLAIN[method]!.apply(this, args);
    this.protectLazyLoads([args[0], result]);
    return result;
  };
}

for (const method of ['save', 'remove', 'softRemove', 'recover'] satisfies PersistMethod[]) {
  OVERRIDES[method] = async function (...args) {
    const guard = this.guardNow();
    if (!guard) return PLAIN[method]!.apply(this, args);
    const result = await checkedSave(this, guard, method, args);
    this.protectLazyLoads(args);
    return result;
  };
}

/** An `EntityManager` whose every call is protected for the user of that call. */
export class ProtectedManager extends withOwnRepositories(EntityManager) {
  /**
   * All of `sources` hold. `original` gives the plain manager anew for each call, since transaction
   * packages make one object stand for the manager of whichever transaction is running.
   */
  private constructor(
    private readonly original: () => EntityManager,
    private readonly sources: readonly GuardSource[],
  ) {
    // Given a query runner, TypeORM's constructor would make this that runner's own manager.
    super(dataSourceOf(original()));
  }

  static of(original: () => EntityManager, ...sources: readonly GuardSource[]): ProtectedManager {
    const manager = original();
    const earlier = manager instanceof ProtectedManager ? manager.sources : [];
    return new ProtectedManager(original, [...new Set([...earlier, ...sources])]);
  }

  /** Another manager with this one's protection. */
  around(original: () => EntityManager): ProtectedManager {
    return original() === this ? this : ProtectedManager.of(original, ...this.sources);
  }

  /** typeorm-transactional makes the data source's `manager` that of the running transaction. */
  runnerNow(): QueryRunner | undefined {
    return this.original().queryRunner ?? dataSourceOf(this).manager.queryRunner;
  }

  guardNow(): Guard | undefined {
    if (this.sources.length === 1) return this.sources[0]!(this);
    const guards = this.sources.flatMap((source) => source(this) ?? []);
    return (
      guards[0] && { ...guards[0], protections: guards.flatMap(({ protections }) => protections) }
    );
  }

  /** For objects that no protected query returned. `args` are as for `save`. */
  protectLazyLoads(args: readonly unknown[]): void {
    if (!dataSourceOf(this).entityMetadatas.some(({ lazyRelations }) => lazyRelations.length > 0))
      return;
    for (const [metadata, objects] of byEntity(reachableFrom(objectsOf(this, args)))) {
      if (metadata.lazyRelations.length === 0) continue;
      const guard = this.guardNow();
      const guardNow = (): Guard | undefined => guard && renewed(guard);
      protectLazyRelations(
        dataSourceOf(this),
        metadata,
        objects,
        guardNow,
        GIVEN_PARENTS,
        this.queryRunner,
      );
    }
  }
}

Object.defineProperties(ProtectedManager.prototype, {
  queryRunner: {
    get(this: ProtectedManager) {
      return this.runnerNow();
    },
    set(this: ProtectedManager, value: QueryRunner) {
      Object.defineProperty(this, 'queryRunner', { value, enumerable: true, writable: true });
    },
  },
  connection: {
    get(this: { dataSource: DataSource }) {
      return unknownToTransactional(this.dataSource);
    },
    set(this: { dataSource: DataSource }, value: DataSource) {
      this.dataSource = value;
    },
  },
});

// Whatever is not known to be safe is refused, a method of a later TypeORM release too.
for (const name of Object.getOwnPropertyNames(EntityManager.prototype)) {
  if (INHERITED.has(name)) continue;
  defineMethod(ProtectedManager.prototype, name, OVERRIDES[name] ?? refusal(name));
}

function refusal(name: string): Method {
  const isAsync = name === 'query' || name === 'clear';
  return function (...args) {
    if (!this.guardNow()) return PLAIN[name]!.apply(this, args);
    const error = new AccessRuleError(
      `${name}() cannot be protected. ${WAY_ROUND[name] ?? 'Use another method'}, or call it inside ` +
        'AccessContext.runAsSystem() if no rule is meant to apply.',
    );
    if (isAsync) return Promise.reject(error);
    throw error;
  };
}
