import {
  EntityManager,
  type EntityMetadata,
  InstanceChecker,
  type ObjectLiteral,
  type QueryRunner,
} from 'typeorm';
import type { Guard } from '../read/guard.js';
import { dataSourceOf, runnerView, viewOf } from '../internals/builder.js';
import type { RelationMetadata } from '../internals/metadata.js';
import { append, type ObjectsByEntity } from '../internals/object-graph.js';
import { Catalog } from '../conditions/sql/catalog.js';
import { AskAhead } from './ask-ahead.js';
import { Connection } from './connection/connection.js';
import { GivenObjects } from './given-objects.js';
import { HeldEvents } from './held-events.js';
import { dropHiddenLinks } from './hidden-links.js';
import { WriteSession } from './session.js';
import { requireDeletable, requireVisible, type Stored } from './stored-objects.js';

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
  const catalog = Catalog.of(dataSourceOf(manager));
  let given: GivenObjects;
  const prepare = async (): Promise<void> => {
    // As in TypeORM: a promise that was assigned to a lazy relation has its value a moment later.
    await Promise.resolve();
    given = new GivenObjects(catalog, objectsOf(manager, args), CASCADES[method], mayCascade);
    const permissions = method === 'save' ? ['CREATE', 'EDIT'] : ['DELETE'];
    await new AskAhead(catalog, guard.protections).objects(given.byEntity, permissions);
  };

  const run = async (session: WriteSession): Promise<unknown> => {
    const events = new HeldEvents(session.runner);
    const query = (...parts: [string]): Promise<unknown> =>
      session.step(() => session.runner.query(...parts));
    const queryRunner = runnerView(session.runner, {
      manager: checkingManager(session, guard, (metadata, rows) =>
        inspect(session, guard, method, { metadata, rows, given }),
      ),
      broadcaster: events.broadcaster,
      query: query as QueryRunner['query'],
    });
    try {
      const plain = EntityManager.prototype[method] as (...args: unknown[]) => Promise<unknown>;
      const result = await plain
        .apply(viewOf(manager, { queryRunner }), args)
        .finally(() => given.restoreNulls());
      await session.verify();
      await events.release();
      return result;
    } catch (error) {
      given.restoreKeys();
      throw error;
    }
  };

  return Connection.use(catalog.dataSource, manager.queryRunner, prepare, (connection) => {
    const mode = method === 'remove' ? 'remove' : 'save';
    const session = new WriteSession(catalog, guard.protections, connection, mode);
    // Subscribers read the call's `data` option from the runner, up to the commit.
    const { runner } = connection;
    const { data } = runner;
    runner.data = dataOf(args) ?? data;
    return session.atomically(() => run(session)).finally(() => (runner.data = data));
  });
}

function mayCascade(relation: RelationMetadata): boolean {
  return Object.values(CASCADES).some((cascades) => cascades(relation));
}

async function inspect(
  session: WriteSession,
  guard: Guard,
  method: PersistMethod,
  stored: Stored,
): Promise<void> {
  await (method === 'save'
    ? requireVisible(session, guard, stored)
    : requireDeletable(session, stored));
  if (method === 'remove') return;
  const { metadata: parent, rows, given } = stored;
  const types = new Set([parent, ...rows.map((row) => parent.findInheritanceMetadata(row))]);
  for (const relation of new Set([...types].flatMap(({ relations }) => relations))) {
    await dropHiddenLinks(session, guard, { parent, relation }, rows, given);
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
      builder[name] = (...rest) => guard.protect(become(...rest), { ...guard, session });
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
