import {
  AccessDeniedError,
  type AclOptions,
  Comparison,
  type Expression,
  Path,
} from 'nestjs-access-rules';
import type { DataSource, EntityManager, EntitySubscriberInterface } from 'typeorm';
import { startApp, type TestApp } from '../../support/app.js';
import { type DatabaseName, openDatabase } from '../../support/databases.js';
import { fillTables, readTables, type Tables } from './tables.js';

export const is = (field: string, value: unknown): Expression =>
  new Comparison(new Path(field), '=', value);

export const IS_OLD_TYPEORM = process.env.TYPEORM === '0.3';

/** 'done', 'denied', or the message of any other error. */
export function outcomeOf(work: Promise<unknown>): Promise<string> {
  return work.then(
    () => 'done',
    (error) => (error instanceof AccessDeniedError ? 'denied' : String(error)),
  );
}

/** Turns a hang into a failure. The limit is far beyond what any of the work here takes. */
export async function unlessHung<T>(work: Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const hang = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error('It hangs.')), Number(process.env.HANG ?? 25_000));
  });
  return Promise.race([work, hang]).finally(() => clearTimeout(timer));
}

interface Setting {
  readonly entities: any[];
  readonly rules?: any[];
  readonly imports?: any[];
  readonly rows: Tables;
  readonly options?: object;
}

/** A database and an app for one `describe`. Each test starts from `rows`. */
export function useStage(name: DatabaseName, setting: Setting) {
  const { entities, rules = [], imports, rows, options } = setting;
  let close: () => Promise<void>;
  const stage = {
    dataSource: undefined as unknown as DataSource,
    app: undefined as unknown as TestApp,
    manager: undefined as unknown as EntityManager,
    under: (permission?: string, aclOptions?: AclOptions) =>
      stage.app.acl.manager(stage.dataSource.manager, permission, aclOptions),
    /** Runs `work` as user 1, or as the given one. */
    as: <T>(work: (manager: EntityManager) => T, user: any = { id: 1 }): T =>
      stage.app.context.run(user, () => work(stage.manager)),
    tables: () => readTables(stage.dataSource),
    rows: async (table: string) => (await stage.tables())[table],
    column: async (table: string, column: string) =>
      (await stage.rows(table)).map((row) => row[column]),
    reset: (more: Tables = {}) => fillTables(stage.dataSource, { ...rows, ...more }),
    /** For the rest of the test. */
    subscribe: (subscriber: EntitySubscriberInterface) =>
      void stage.dataSource.subscribers.push(subscriber),
    /** Expects a denial that changes nothing, and gives the error. */
    async denied(work: (manager: EntityManager) => Promise<unknown>, user?: any) {
      const before = await stage.tables();
      const error = await stage.as(work, user).then(
        () => 'It was allowed.',
        (reason) => reason,
      );
      expect(error instanceof AccessDeniedError ? 'denied' : String(error)).toBe('denied');
      expect(await stage.tables()).toEqual(before);
      return error as AccessDeniedError;
    },
  };

  beforeAll(async () => {
    const database = await openDatabase(name, entities, options);
    close = database.close;
    stage.dataSource = database.dataSource;
    stage.app = await startApp([...rules, { provide: 'database', useValue: stage.dataSource }], {
      imports,
    });
    stage.manager = stage.under();
  });
  beforeEach(() => stage.reset());
  afterEach(() => void stage.dataSource.subscribers.splice(0));
  afterAll(() => close?.());
  return stage;
}
