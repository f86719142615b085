import { Global, Module } from '@nestjs/common';
import { AccessDeniedError } from 'nestjs-access-rules';
import { DataSource, type EntityManager, Repository } from 'typeorm';
import {
  addTransactionalDataSource,
  deleteDataSourceByName,
  initializeTransactionalContext,
  Propagation,
  runInTransaction,
  StorageDriver,
} from 'typeorm-transactional';
import { rule, startApp, type TestApp } from '../support/app.js';
import {
  type DatabaseName,
  DATABASES,
  openDatabase,
  type TestDatabase,
} from '../support/databases.js';
import {
  ClsModule,
  ClsPluginTransactional,
  getTransactionToken,
  TransactionalAdapterTypeOrm,
  TransactionHost,
} from './support/cls.js';
import { ENTITIES, ids, Label, Note, ownTenant, seed, SEEDED } from './support/office.js';

initializeTransactionalContext({ storageDriver: StorageDriver.ASYNC_LOCAL_STORAGE });

type Transact = <T>(work: () => Promise<T>) => Promise<T>;

/** What an app makes at start-up. Each gives the repository of notes that a call would use. */
type Ways = Record<string, () => Repository<Note>>;

class NoteRepository extends Repository<Note> {}

const rules = () => [
  rule({ entityClass: [Note, Label] }, (criteria) =>
    new Promise(setImmediate).then(() => ownTenant(criteria)),
  ),
];

/** A repository's methods, called on a manager. */
const through = (manager: EntityManager) =>
  new Proxy({} as Repository<Note>, {
    get:
      (_, method: string) =>
      (...args: unknown[]) =>
        (manager as any)[method](Note, ...args),
  });

async function withTransactional(source: DataSource, order: 'no option' | 'before' | 'after') {
  if (order !== 'after') addTransactionalDataSource(source);
  const app = await startApp([...rules(), { provide: DataSource, useValue: source }], {
    options: { protectDataSources: order !== 'no option' },
  });
  if (order === 'after') addTransactionalDataSource(source);
  const plain = source.getRepository(Note);
  const [notes, manager] = [app.acl.repository(plain), app.acl.manager(source.manager)];
  const [extended, custom] = [notes.extend({}), new NoteRepository(Note, manager)];
  const ofManager = manager.getRepository(Note);
  const ways: Ways = {
    'a protected repository': () => notes,
    'an extended one': () => extended,
    'a custom one on a protected manager': () => custom,
    'a protected manager': () => through(manager),
    "a protected manager's repository": () => ofManager,
    'one that is protected in the transaction': () =>
      app.acl.manager(source.manager).getRepository(Note),
    withRepository: () => source.manager.withRepository(notes),
    ...(order !== 'no option' && {
      'a plain repository': () => plain,
      "the data source's manager": () => through(source.manager),
      'Active Record': () => Note as unknown as Repository<Note>,
    }),
  };
  return { app, ways, transact: runInTransaction as Transact };
}

async function withCls(source: DataSource, protectDataSources: boolean) {
  @Global()
  @Module({ providers: [{ provide: DataSource, useValue: source }], exports: [DataSource] })
  class DatabaseModule {}
  const plugin = new ClsPluginTransactional({
    adapter: new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource }),
    enableTransactionProxy: true,
  });
  const app = await startApp(rules(), {
    imports: [DatabaseModule, ClsModule.forRoot({ plugins: [plugin] })],
    options: { protectDataSources },
  });
  const host = app.module.get<{ tx: EntityManager; withTransaction: Transact }>(TransactionHost);
  const proxy = app.module.get<EntityManager>(getTransactionToken());
  const manager = app.acl.manager(proxy);
  const [ofManager, onProxy] = [
    manager.getRepository(Note),
    app.acl.repository(new NoteRepository(Note, proxy)),
  ];
  const ways: Ways = {
    'the protected proxy': () => through(manager),
    "the protected proxy's repository": () => ofManager,
    'a protected repository on the proxy': () => onProxy,
    "the host's manager, protected": () => through(app.acl.manager(host.tx)),
    ...(protectDataSources && {
      'the plain proxy': () => through(proxy),
      "the host's plain repository": () => host.tx.getRepository(Note),
    }),
  };
  return { app, ways, transact: ((work) => host.withTransaction(work)) as Transact };
}

const SETUPS: [
  string,
  (source: DataSource) => Promise<{ app: TestApp; ways: Ways; transact: Transact }>,
][] = [
  ['typeorm-transactional', (source) => withTransactional(source, 'no option')],
  ['typeorm-transactional, then the option', (source) => withTransactional(source, 'before')],
  ['the option, then typeorm-transactional', (source) => withTransactional(source, 'after')],
  ['@nestjs-cls/transactional', (source) => withCls(source, false)],
  ['@nestjs-cls/transactional and the option', (source) => withCls(source, true)],
];

describe.each(DATABASES)('on %s', (name: DatabaseName) => {
  let database: TestDatabase;
  beforeAll(async () => void (database = await openDatabase(name, ENTITIES)));
  afterAll(() => database.close());

  describe.each(SETUPS)('with %s', (title, setUp) => {
    let source: DataSource, app: TestApp, ways: Ways, transact: Transact;
    const as = <T>(id: number, work: () => Promise<T>) =>
      app.context.run({ id }, () => transact(work));
    const stored = async (select = 'SELECT id, name FROM note') =>
      (await app.context.runAsSystem(() => source.query(select)))
        .map((row: object) => Object.values(row).join(' '))
        .sort();
    const eachWay = async (check: (notes: () => Repository<Note>) => Promise<void>) => {
      for (const [way, notes] of Object.entries(ways)) {
        await app.context.runAsSystem(() => seed(source));
        await check(notes).catch((cause: Error) => {
          throw new Error(`Through ${way}: ${cause.message}`, { cause });
        });
      }
    };

    beforeAll(async () => {
      source = await new DataSource({
        ...database.dataSource.options,
        synchronize: !database.url,
      }).initialize();
      ({ app, ways, transact } = await setUp(source));
    });
    afterAll(async () => {
      deleteDataSourceByName('default');
      await app?.module.close();
      await source.destroy();
    });

    test('each user reads and deletes only their own rows', () =>
      eachWay(async (notes) => {
        expect(await as(1, () => notes().count())).toBe(2);
        expect(ids(await as(2, () => notes().find()))).toEqual([2]);
        expect(await app.context.run({ id: 2 }, () => notes().count())).toBe(1);
        expect((await as(1, () => notes().delete([2, 3]))).affected).toBe(1);
        await expect(as(1, () => notes().save({ id: 2, name: 'x' }))).rejects.toThrow(
          AccessDeniedError,
        );
        expect(await stored()).toEqual(['1 mine', '2 secret']);
      }));

    test('writes are seen in the transaction, and go with its rollback', () =>
      eachWay(async (notes) => {
        const work = as(1, async () => {
          await notes().save({ id: 4, name: 'saved', tenant: 1 });
          await notes().insert({ id: 5, name: 'inserted', tenant: 1 });
          await notes().update(1, { name: 'x' });
          await notes().remove({ id: 3 } as Note);
          throw new Error(`Saw ${ids(await notes().find())}`);
        });
        await expect(work).rejects.toThrow('Saw 1,4,5');
        expect(await stored()).toEqual(SEEDED);
      }));

    test('a save keeps hidden links, and stays with the commit', () =>
      eachWay(async (notes) => {
        await as(1, () => notes().save({ id: 1, name: 'x', labels: [] }));
        expect(await stored('SELECT note_id, label_id FROM note_label')).toEqual(['1 2', '2 2']);
        expect(await stored()).toContain('1 x');
      }));

    test("one user's rollback leaves the other's write", () =>
      eachWay(async (notes) => {
        const write = (id: number) =>
          as(id, async () => {
            await notes().save({ id: 10 + id, name: 'new', tenant: id });
            if (id === 1) throw new Error('Undo');
          });
        const outcomes = await Promise.allSettled([write(1), write(2)]);
        expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'fulfilled']);
        expect(await stored('SELECT id FROM note WHERE id > 10')).toEqual(['12']);
      }));

    if (name === 'sqlite' || title.startsWith('@')) return;

    test('a write in a new inner transaction outlasts the outer one', () =>
      eachWay(async (notes) => {
        const work = as(1, async () => {
          await notes().save({ id: 4, name: 'outer', tenant: 1 });
          await runInTransaction(() => notes().save({ id: 5, name: 'inner', tenant: 1 }), {
            propagation: Propagation.REQUIRES_NEW,
          });
          throw new Error('Undo');
        });
        await expect(work).rejects.toThrow('Undo');
        expect(await stored()).toEqual([...SEEDED, '5 inner']);
      }));
  });
});
