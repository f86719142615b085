import { AccessDeniedError, AuthorizationChecker, where } from 'nestjs-access-rules';
import {
  Column,
  DataSource,
  type DataSourceOptions,
  DeleteDateColumn,
  Entity,
  type EntityManager,
  JoinTable,
  ManyToMany,
  ManyToOne,
  PrimaryColumn,
} from 'typeorm';
import { rule, startApp, type TestApp } from '../support/app.js';
import { openDatabase, SERVER_DATABASES, type TestDatabase } from '../support/databases.js';

@Entity()
class Folder {
  @PrimaryColumn('int') id: number;
  @Column('int') userId: number;
}

@Entity()
class Doc {
  @PrimaryColumn('int') id: number;
  @Column('int') userId: number;
  @Column('varchar', { default: 'old' }) title: string;
  @DeleteDateColumn() deletedAt: Date | null;
  @ManyToOne(() => Folder) folder: Folder;
  @ManyToMany(() => Folder) @JoinTable() copies: Folder[];
}

const ENTITIES = [Folder, Doc];
const [ME, OTHER] = [1, 2];
/** The ids of rows in both tables. The replica has not heard that two of them changed hands. */
const [KEPT, REVOKED, GRANTED] = [1, 2, 3];
const OWNERS = { primary: [ME, OTHER, ME], replica: [ME, ME, OTHER] };

const docs = (manager: EntityManager) => manager.getRepository(Doc);
const link = (manager: EntityManager, relation: string) =>
  manager.createQueryBuilder().relation(Doc, relation).of(KEPT);

const WRITES: Record<string, (manager: EntityManager, id: number) => Promise<unknown>> = {
  update: (m, id) => docs(m).update(id, { title: 'new' }),
  'update of a ruled column': (m, id) => docs(m).update(id, { title: 'new', userId: ME }),
  increment: (m, id) => docs(m).increment({ id }, 'id', 10),
  delete: (m, id) => docs(m).delete(id),
  softDelete: (m, id) => docs(m).softDelete(id),
  save: (m, id) => docs(m).save({ id, title: 'new' }),
  remove: (m, id) => docs(m).remove(docs(m).create({ id })),
  softRemove: (m, id) => docs(m).softRemove(docs(m).create({ id })),
  upsert: (m, id) => docs(m).upsert({ id, userId: ME, title: 'new' }, ['id']),
  'insert with a link': (m, id) => docs(m).insert({ id: 9, userId: ME, folder: { id } }),
  'update of a link': (m, id) => docs(m).update(KEPT, { folder: { id } }),
  'save of a list': (m, id) => docs(m).save({ id: KEPT, copies: [{ id }] }),
  'relation set': (m, id) => link(m, 'folder').set(id),
  'relation add': (m, id) => link(m, 'copies').add(id),
};

if (SERVER_DATABASES.length === 0) test.skip('a replica needs a server', () => {});

// A second database stands for a replica that lags. The load test has a real one.
for (const type of SERVER_DATABASES) {
  for (const way of ['acl.manager', 'acl.protect']) {
    describe(`a lagging replica on ${type}, through ${way}`, () => {
      let app: TestApp;
      let primary: TestDatabase;
      let replica: TestDatabase;
      let both: DataSource;
      let manager: EntityManager;
      const asMe = <T>(work: () => Promise<T>) => app.context.run({ id: ME }, work);
      const stateOf = ({ dataSource }: TestDatabase) =>
        dataSource.manager.find(Doc, {
          withDeleted: true,
          relations: { folder: true, copies: true },
          order: { id: 'ASC' },
        });

      async function fill({ dataSource }: TestDatabase, owners: number[]) {
        const rows = owners.map((userId, index) => ({ id: index + 1, userId }));
        for (const table of ['doc', 'folder']) await dataSource.query(`DELETE FROM ${table}`);
        for (const entity of ENTITIES)
          await dataSource.manager.insert(entity, structuredClone(rows));
      }

      beforeAll(async () => {
        const own = (criteria) => criteria.andExpression(where({ userId: criteria.user.id }));
        app = await startApp([rule({ entityClass: ENTITIES }, own)]);
        primary = await openDatabase(type, ENTITIES);
        replica = await openDatabase(type, ENTITIES);
        await fill(replica, OWNERS.replica);
        const replication = { master: { url: primary.url }, slaves: [{ url: replica.url }] };
        both = new DataSource({ type, entities: ENTITIES, replication } as DataSourceOptions);
        await both.initialize();
        manager =
          way === 'acl.protect' ? app.acl.protect(both).manager : app.acl.manager(both.manager);
      });
      beforeEach(() => fill(primary, OWNERS.primary));
      afterAll(async () => {
        await both?.destroy();
        await Promise.all([primary?.close(), replica?.close(), app?.module.close()]);
      });

      test('a read obeys the rules as the replica knows them', async () => {
        const ids = async (from: EntityManager) =>
          (await from.find(Doc, { order: { id: 'ASC' } })).map(({ id }) => id);
        expect(await asMe(() => ids(manager))).toEqual([KEPT, REVOKED]);
        expect(await asMe(() => manager.transaction(ids))).toEqual([KEPT, GRANTED]);
      });

      test('the checker asks the primary', async () => {
        const objects = [REVOKED, GRANTED].map((id) => docs(both.manager).create({ id }));
        const ask = () =>
          app.module.get(AuthorizationChecker).grants(['EDIT'], objects, { manager });
        expect(await asMe(ask)).toEqual([{ EDIT: false }, { EDIT: true }]);
      });

      test.each(Object.entries(WRITES))('%s is judged on the primary', async (_, write) => {
        const before = await stateOf(primary);
        await asMe(() => write(manager, REVOKED)).catch((error) => {
          if (!(error instanceof AccessDeniedError)) throw error;
        });
        expect(await stateOf(primary)).toEqual(before);

        await asMe(() => write(manager, GRANTED));
        expect(await stateOf(primary)).not.toEqual(before);
      });
    });
  }
}
