import {
  EntityManager,
  type EntityMetadata,
  InstanceChecker,
  type ObjectLiteral,
  type QueryRunner,
} from 'typeorm';
import type { Guard } from '../builders/guard.js';
import { dataSourceOf, runnerView, viewOf } from '../internals/builder.js';
import type { RelationMetadata } from '../internals/metadata.js';
import { Catalog } from '../sql/catalog.js';
import { AskAhead } from './ask-ahead.js';
import { Connection } from './connection/connection.js';
import { append, GivenObjects, type ObjectsByEntity } from './given-objects.js';
import { HeldEvents } from './held-events.js';
import { WriteSession } from './session.js';
import { dropHiddenLinks, judgeStored } from './stored-objects.js';

const CASCADES = {
  save: (relation: RelationMetadata) => relation.isCascadeInsert || relation.isCascadeUpdate,
  remove: (relation: RelationMetadata) => relation.isCascadeRemove,
  softRemove: (relation: RelationMetadata) => relation.isCascadeSoftRemove,
  recover: (relation: RelationMetadata) => relation.isCascadeRecover,
};

export type PersistMethod = keyof typeof CASCADES;

type Method = (...args: unknown[]) => object;

const WRITES = ['insert', 'update', 'delete', 'softDelete', 'restore'];

/**
 * Runs `save` or one of its kin. TypeORM works out the statements as ever, cascades included, but
 * takes its builders from a manager that hands out checked ones.
 */
export async function persist(
  manager: EntityManager,
  guard: Guard,
  method: PersistMethod,
  args: unknown[],
): Promise<unknown> {
  const dataSource = dataSourceOf(manager);
  const catalog = Catalog.of(dataSource);
  const given = new GivenObjects(catalog, objectsOf(manager, args), CASCADES[method]);
  const permissions = method === 'save' ? ['CREATE', 'EDIT'] : ['DELETE'];
  const prepare = (): Promise<void> =>
    new AskAhead(catalog, guard.protections).objects(given.byEntity, permissions);

  const run = async (session: WriteSession): Promise<unknown> => {
    const inspect = async (metadata: EntityMetadata, stored: ObjectLiteral[]): Promise<void> => {
      await judgeStored(session, metadata, stored, permissions.at(-1)!);
      if (method !== 'remove') await dropHiddenLinks(session, guard, metadata, stored, given);
    };
    const events = new HeldEvents(session.runner);
    const query = (...parts: [string]): Promise<unknown> =>
      session.step(() => session.runner.query(...parts));
    const queryRunner = runnerView(session.runner, {
      manager: checkingManager(session, { ...guard, session }, inspect),
      broadcaster: events.broadcaster,
      query: query as QueryRunner['query'],
    });
    const result = await (EntityManager.prototype[method] as Method).apply(
      viewOf(manager, { queryRunner }),
      args,
    );
    given.restoreNulls();
    await session.verify();
    await events.release(dataOf(args));
    return result;
  };

  try {
    return await Connection.use(dataSource, manager.queryRunner, prepare, (connection) => {
      const session = new WriteSession(
        catalog,
        guard.protections,
        connection,
        method === 'remove' ? 'remove' : 'save',
      );
      return session.atomically(() => run(session));
    });
  } catch (error) {
    given.restoreNulls();
    given.restoreKeys();
    throw error;
  }
}

/** The objects in a call's arguments. TypeORM reports those that are of no entity. */
export function objectsOf(manager: EntityManager, args: readonly unknown[]): ObjectsByEntity {
  const dataSource = dataSourceOf(manager);
  const target = hasTarget(args) ? (args[0] as string) : undefined;
  const groups = new Map<EntityMetadata, ObjectLiteral[]>();
  for (const object of [args[target ? 1 : 0]].flat() as ObjectLiteral[]) {
    if (typeof object !== 'object' || !object) continue;
    const entity = target ?? object.constructor;
    if (!dataSource.hasMetadata(entity)) continue;
    append(groups, dataSource.getMetadata(entity).findInheritanceMetadata(object), object);
  }
  return groups;
}

function hasTarget(args: readonly unknown[]): boolean {
  return (
    args.length > 1 && (typeof args[0] !== 'object' || InstanceChecker.isEntitySchema(args[0]))
  );
}

function dataOf(args: readonly unknown[]): ObjectLiteral | undefined {
  return (args[hasTarget(args) ? 2 : 1] as { data?: ObjectLiteral } | undefined)?.data;
}

function checkingManager(
  session: WriteSession,
  guard: Guard,
  inspect: (metadata: EntityMetadata, stored: ObjectLiteral[]) => Promise<void>,
): EntityManager {
  const { dataSource } = session.catalog;
  const manager = new EntityManager(dataSource);
  const createPlain = manager.createQueryBuilder.bind(manager) as Method;

  const createQueryBuilder: Method = (...args) => {
    const builder = createPlain(...args) as Record<string, Method>;
    for (const name of WRITES) {
      const become = builder[name]!.bind(builder);
      builder[name] = (...rest) => guard.protect(become(...rest), guard);
    }
    // A builder with an entity is TypeORM's look at what is stored, to work out what has changed.
    if (args[1] !== undefined) {
      const getMany = builder.getMany!.bind(builder) as () => Promise<ObjectLiteral[]>;
      builder.getMany = () =>
        session.step(async () => {
          const stored = await getMany();
          await inspect(dataSource.getMetadata(args[0] as string), stored);
          return stored;
        });
    }
    return builder;
  };
  return Object.assign(manager, { queryRunner: session.runner, createQueryBuilder });
}
