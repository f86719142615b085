import type { EntityManager, ObjectLiteral, Repository } from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import { viewOf } from '../internals/builder.js';
import { pinManager } from '../internals/repositories.js';

type AnyRepository = Repository<ObjectLiteral>;
type RepositoryClass = new (...args: unknown[]) => AnyRepository;

/**
 * A copy of a repository, custom methods included, that works through a protected manager: all
 * that a TypeORM repository does, it asks of its manager.
 */
export function bindRepository<T extends AnyRepository>(
  repository: T,
  protect: (original: () => EntityManager) => EntityManager,
  manager?: EntityManager,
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
      const plain = viewOf<AnyRepository>(this, {});
      pinManager(
        this,
        protect(() => plain.manager),
      );
    }
  }
  Object.defineProperty(Protected, 'name', { value: repository.constructor.name });

  const copy = Object.assign(Object.create(Protected.prototype) as T, repository);
  // The manager knows its runner, which may be another at each call.
  if (manager) {
    Object.defineProperty(copy, 'queryRunner', {
      get: () => manager.queryRunner,
      enumerable: false,
    });
  }
  return pinManager(
    copy,
    protect(() => manager ?? repository.manager),
  );
}
