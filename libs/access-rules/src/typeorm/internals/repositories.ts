import type {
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
