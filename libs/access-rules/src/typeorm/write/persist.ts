import {
  type EntityManager,
  type EntityMetadata,
  InstanceChecker,
  MustBeEntityError,
  type ObjectLiteral,
  type SaveOptions,
} from 'typeorm';
import { dataSourceOf } from '../internals/builder.js';
import { append, type ObjectsByEntity } from '../internals/object-graph.js';
import type { Guard } from '../read/guard.js';
import { ChangeSet } from './checks/change-set.js';
import { Save } from './save/save.js';

const OPERATIONS = {
  save: 'save',
  remove: 'remove',
  softRemove: 'soft-remove',
  recover: 'recover',
} as const;

export type PersistMethod = keyof typeof OPERATIONS;

/** Runs `save` or one of its kin, with the arguments of that method. */
export async function persist(
  manager: EntityManager,
  guard: Guard,
  method: PersistMethod,
  args: unknown[],
): Promise<unknown> {
  const operation = OPERATIONS[method];
  const { target, given, options } = argumentsOf(args);
  if (!given || typeof given !== 'object') throw new MustBeEntityError(operation, given);
  if (Array.isArray(given) && given.length === 0) return given;

  await ChangeSet.use(
    dataSourceOf(manager),
    manager.queryRunner,
    guard.protections,
    async (set) => {
      // As in TypeORM: a promise that was assigned to a lazy relation has its value a moment later.
      await Promise.resolve();
      const entities = [given].flat() as ObjectLiteral[];
      set.connection.data = options?.data as ObjectLiteral | undefined;
      await new Save(set, guard, { operation, target, entities, options }).run();
    },
  );
  return given;
}

/** The objects in a call's arguments, but for those that are of no entity. */
export function objectsOf(manager: EntityManager, args: readonly unknown[]): ObjectsByEntity {
  const dataSource = dataSourceOf(manager);
  const { target, given } = argumentsOf(args);
  const groups = new Map<EntityMetadata, ObjectLiteral[]>();
  for (const object of [given].flat() as ObjectLiteral[]) {
    if (typeof object !== 'object' || !object) continue;
    const entity = target ?? object.constructor;
    if (!dataSource.hasMetadata(entity)) continue;
    append(groups, dataSource.getMetadata(entity).findInheritanceMetadata(object), object);
  }
  return groups;
}

function argumentsOf(args: readonly unknown[]): {
  target?: string;
  given: unknown;
  options?: SaveOptions;
} {
  const isTarget =
    ['function', 'string'].includes(typeof args[0]) || InstanceChecker.isEntitySchema(args[0]);
  const [target, given, options] = args.length > 1 && isTarget ? args : [undefined, ...args];
  return {
    target: target as string | undefined,
    given,
    options: options as SaveOptions | undefined,
  };
}
