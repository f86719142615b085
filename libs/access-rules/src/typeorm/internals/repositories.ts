import type {
  DataSource,
  EntityManager,
  EntityTarget,
  ObjectLiteral,
  Repository,
  TreeRepository,
} from 'typeorm';

/**
 * Makes a repository work through this manager and no other. typeorm-transactional turns `manager`
 * into an accessor of the prototype, which prefers the running transaction's plain manager.
 */
export function pinManager<T extends object>(repository: T, manager: EntityManager): T {
  return Object.defineProperty(repository, 'manager', {
    value: manager,
    enumerable: true,
    writable: true,
    configurable: true,
  });
}

/** A class of managers whose repositories always work through the manager that made them. */
export function withOwnRepositories(Base: typeof EntityManager): typeof EntityManager {
  return class extends Base {
    override getRepository<T extends ObjectLiteral>(target: EntityTarget<T>): Repository<T> {
      return pinManager(super.getRepository(target), this);
    }

    override getTreeRepository<T extends ObjectLiteral>(
      target: EntityTarget<T>,
    ): TreeRepository<T> {
      return pinManager(super.getTreeRepository(target), this);
    }
  };
}

const TRANSACTIONAL_NAME = '@transactional/data-source';

/**
 * A data source as typeorm-transactional does not know it. That package looks at a repository's
 * `manager.connection`, and swaps the manager for a plain one only if it finds its name there.
 */
export function unknownToTransactional(dataSource: DataSource): DataSource {
  if (!(TRANSACTIONAL_NAME in dataSource)) return dataSource;
  return new Proxy(dataSource, {
    get(target, key) {
      const value: unknown = key === TRANSACTIONAL_NAME ? undefined : Reflect.get(target, key);
      return typeof value === 'function' && key !== 'constructor' ? value.bind(target) : value;
    },
  });
}
