import { AccessDeniedError } from 'nestjs-access-rules';
import { DataSource, type EntityManager } from 'typeorm';
import { startApp, type TestApp } from '../../support/app.js';
import { type DatabaseName, openDatabase } from '../../support/databases.js';
import { fillTables, kindOf, readTables, type Tables } from '../support/tables.js';
import { Chance } from './chance.js';
import { classesOf, type Classes } from './entities.js';
import type { Model } from './model.js';
import { ObjectDrawer } from './objects.js';
import { copyOf, type Setting, targetOf } from './perform.js';
import { type DrawnUser, ruleFor } from './policy.js';
import type { Rights } from './rights.js';
import { stamp } from './stamper.js';
import { World } from './world.js';
import type { Write } from './writes.js';

const EVENTS = ['Insert', 'Update', 'Remove', 'SoftRemove', 'Recover'].flatMap((name) => [
  `before${name}`,
  `after${name}`,
]);

/** Generated keys start here, so that they can be told from every other number. */
const FIRST_GENERATED = 7_000_000;

export interface Outcome {
  /** 'done', 'denied', or the message of another error. */
  readonly status: string;
  readonly message?: string;
  readonly result?: any;
}

export function attempt(work: () => Promise<unknown>): Promise<Outcome> {
  return work().then(
    (result) => ({ status: 'done', result }),
    (error) => ({
      status: error instanceof AccessDeniedError ? 'denied' : String(error),
      message: error.message,
    }),
  );
}

/** The order of a loaded relation is the database's choice. */
function sortLists(value: any): void {
  if (Array.isArray(value) && value[0]?.code) value.sort((a, b) => a.code.localeCompare(b.code));
  if (typeof value === 'object' && value) Object.values(value).forEach(sortLists);
}

/** The tables of one drawn model, and an app with its rule. */
export class Bench implements Setting {
  private constructor(
    readonly model: Model,
    readonly classes: Classes,
    readonly dataSource: DataSource,
    readonly app: TestApp,
    readonly close: () => Promise<unknown>,
  ) {
    if (model.isProtected) (app.acl as any).protect?.(dataSource);
    if (model.hasStamper) dataSource.subscribers.push({ beforeInsert: stamp, beforeUpdate: stamp });
  }

  static async open(database: DatabaseName, model: Model): Promise<Bench> {
    const classes = classesOf(model, database);
    const { dataSource, close } = await openDatabase(database, Object.values(classes), {
      uuidExtension: 'pgcrypto',
    });
    const generating = Object.values(model.shapes).filter(
      ({ generated }) => generated === 'increment',
    );
    for (const [at, { table }] of generating.entries()) {
      const [name, first] = [dataSource.driver.escape(table), FIRST_GENERATED + at * 200_000];
      await dataSource.query(
        {
          postgres: `SELECT setval(pg_get_serial_sequence('${name}', 'id'), ${first})`,
          mariadb: `ALTER TABLE ${name} AUTO_INCREMENT = ${first}`,
          sqlite: `DELETE FROM sqlite_sequence WHERE name = '${table}'`,
        }[database],
      );
      if (database === 'sqlite')
        await dataSource.query(`INSERT INTO sqlite_sequence VALUES ('${table}', ${first})`);
    }
    return new Bench(model, classes, dataSource, await startApp([ruleFor(model, classes)]), close);
  }

  /** The same tables through a pool of one connection, as SQLite has anyway. */
  async narrowed(): Promise<Bench> {
    const { model, classes, app } = this;
    if (kindOf(this.dataSource) === 'sqlite')
      return Object.assign(Object.create(this), { close: async () => {} });
    const dataSource = await new DataSource({
      ...this.dataSource.options,
      poolSize: 1,
    } as any).initialize();
    return new Bench(model, classes, dataSource, app, () => dataSource.destroy());
  }

  asSystem<T>(work: () => T): T {
    return this.app.context.runAsSystem(work);
  }

  async world(manager?: EntityManager): Promise<World> {
    return new World(this.model, await this.asSystem(() => readTables(this.dataSource, manager)));
  }

  async fill(tables: Tables): Promise<World> {
    await this.asSystem(() => fillTables(this.dataSource, tables));
    return this.world();
  }

  /** Runs `work` in a transaction that is rolled back, or else committed. */
  async inTransaction<T>(
    end: 'rollback' | 'commit',
    work: (manager: EntityManager) => Promise<T>,
  ): Promise<T> {
    const runner = this.dataSource.createQueryRunner();
    await runner.startTransaction();
    try {
      return await work(runner.manager);
    } finally {
      await runner[`${end}Transaction`]().finally(() => runner.release());
    }
  }

  as<T>(user: DrawnUser, work: () => T): T {
    return this.app.context.run(user as any, work);
  }

  protect(
    manager: EntityManager,
    write: Pick<Write, 'permission' | 'options' | 'descends'> = {},
  ): EntityManager {
    const { permission } = write;
    const options = write.descends ? { ...write.options, climbTrees: false } : write.options;
    const isProtected =
      this.model.isProtected && 'protect' in this.app.acl && !permission && !options;
    return isProtected ? manager : this.app.acl.manager(manager, permission, options);
  }

  /** The write with objects of its own: if it has a load, what that gives, changed. */
  async prepare(write: Write, rights: Rights, manager = this.dataSource.manager): Promise<Write> {
    if (!('load' in write) || !write.load) return copyOf(write);
    const { id, relations, edits, isCopied, permission } = write.load;
    const find = { where: id, relations, withDeleted: write.kind === 'recover' };
    const found = await this.protect(manager, write.load).find(targetOf(this, write), find);
    sortLists(found);
    const objects = isCopied ? copyOf(found, true) : found;
    for (const object of edits === undefined ? [] : objects)
      new ObjectDrawer(new Chance(edits!), rights).edit(
        write.entity,
        object,
        relations,
        !permission,
      );
    return { ...write, objects };
  }

  /** Runs `work`, and gives what a subscriber heard meanwhile of the events that start so. */
  async listen<T>(start: string, work: () => Promise<T>): Promise<T & { events: unknown[] }> {
    const events: unknown[] = [];
    const paths = (list?: any[]) => list?.map(({ propertyPath }) => propertyPath);
    const listener = (name: string) => (event: any) => {
      const {
        metadata,
        entity,
        databaseEntity,
        entityId,
        updatedColumns,
        updatedRelations,
        queryRunner,
      } = event;
      const changed = [paths(updatedColumns), paths(updatedRelations)];
      events.push(
        copyOf({
          name,
          of: metadata.name,
          entity,
          databaseEntity,
          entityId,
          changed,
          why: queryRunner.data?.why,
        }),
      );
    };
    this.dataSource.subscribers.push(
      Object.fromEntries(
        EVENTS.filter((name) => name.startsWith(start)).map((name) => [name, listener(name)]),
      ),
    );
    return { ...(await work().finally(() => this.dataSource.subscribers.pop())), events };
  }
}
