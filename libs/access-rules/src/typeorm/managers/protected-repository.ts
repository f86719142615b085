import type { EntityManager, ObjectLiteral, QueryRunner, Repository } from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';

type AnyRepository = Repository<ObjectLiteral>;
type RepositoryClass = new (...args: unknown[]) => AnyRepository;

/**
 * A copy of a repository, custom methods included, that works through a protected manager: all
 * that a TypeORM repository does, it asks of its manager.
 */
export function bindRepository<T extends AnyRepository>(
  repository: T,
  protect: (manager: EntityManager) => EntityManager,
  manager: EntityManager = repository.manager,
): T {
  const bound = Object.entries(repository).find(
    ([name, value]) => name !== 'target' && typeof value === 'function',
  );
  if (bound) {
    throw new AccessRuleError(
      `${repository.constructor.name}.${bound[0]} is a function that may be bound to the unprotected ` +
        'repository. Make it a method, or construct the repository with AclHelper.manager().',
    );
  }

  // `extend()` and any manager's `withRepository()` make their result with this constructor.
  class Protected extends (repository.constructor as RepositoryClass) {
    constructor(...args: unknown[]) {
      super(...args);
      Object.assign(this, { manager: protect(this.manager) });
    }
  }
  Object.defineProperty(Protected, 'name', { value: repository.constructor.name });

  const queryRunner: QueryRunner | undefined =
    manager === repository.manager ? repository.queryRunner : manager.queryRunner;
  return Object.assign(Object.create(Protected.prototype) as T, repository, {
    manager: protect(manager),
    queryRunner,
  });
}
