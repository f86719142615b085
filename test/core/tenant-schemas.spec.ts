import { randomBytes } from 'node:crypto';
import { AuthorizationChecker, Related } from 'nestjs-access-rules';
import { DataSource, EntitySchema } from 'typeorm';
import { rule, startApp, type TestApp } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';
import { is } from './harness.js';

const id = { type: 'int', primary: true } as const;
const entitiesIn = (place: object) => [
  new EntitySchema<any>({
    name: 'File',
    columns: { id },
    relations: { shares: { type: 'one-to-many', target: 'Share', inverseSide: 'file' } },
    ...place,
  }),
  new EntitySchema<any>({
    name: 'Share',
    columns: { id, reader: { type: 'int' } },
    relations: { file: { type: 'many-to-one', target: 'File', joinColumn: { name: 'file_id' } } },
    ...place,
  }),
];

describe.each(DATABASES)('one schema for each tenant on %s', (name) => {
  describe.each(name === 'postgres' ? [{}, { schema: 'public' }] : [{}])(
    'entities in %j',
    (place) => {
      const tenant = `acl_test_${randomBytes(6).toString('hex')}`;
      const [File, Share] = entitiesIn(place);
      let database: TestDatabase, source: DataSource, app: TestApp;

      beforeAll(async () => {
        database = await openDatabase(name, [File, Share]);
        source = database.dataSource;
        for (const sql of [
          name === 'sqlite' ? `ATTACH ':memory:' AS ${tenant}` : `CREATE SCHEMA ${tenant}`,
          `CREATE TABLE ${tenant}.file (id int PRIMARY KEY)`,
          `CREATE TABLE ${tenant}.share (id int PRIMARY KEY, reader int, file_id int)`,
          'INSERT INTO file VALUES (1), (2)',
          `INSERT INTO ${tenant}.file VALUES (1), (2)`,
          'INSERT INTO share VALUES (1, 7, 1)',
          `INSERT INTO ${tenant}.share VALUES (1, 7, 2)`,
        ]) {
          await source.query(sql);
        }
        const isShared = new Related('shares', is('reader', '=', 7));
        app = await startApp([
          rule({ entityClass: File }, (criteria) => criteria.andExpression(isShared)),
        ]);
      });
      afterAll(async () => {
        if (name === 'mariadb') await source.query(`DROP SCHEMA ${tenant}`);
        await database.close();
      });

      const idsFrom = (table: string, builder = source.createQueryBuilder()) =>
        app.acl.apply(builder.select('f.id', 'id').from(table, 'f')).getRawMany();

      test("a rule looks in the schema of the statement's table", async () => {
        expect(await idsFrom('file')).toEqual([{ id: 1 }]);
        expect(await idsFrom(`${tenant}.file`)).toEqual([{ id: 2 }]);
        expect(await idsFrom(`(SELECT id FROM ${tenant}.file)`)).toEqual([{ id: 2 }]);
        const both = `(SELECT a.id * 10 + b.id AS id FROM file a, ${tenant}.file b)`;
        expect((await idsFrom(both)).map(({ id }) => Number(id))).toEqual([12]);
      });

      test("and follows the connection's own schema", async () => {
        if (name === 'sqlite') return expect(await idsFrom('main.file')).toEqual([{ id: 1 }]);
        const runner = source.createQueryRunner();
        const use = (schema: string) =>
          runner.query(name === 'postgres' ? `SET search_path = ${schema}` : `USE ${schema}`);
        const home = name === 'postgres' ? 'public' : source.driver.database!;
        await use(tenant);
        try {
          expect(await idsFrom('(SELECT id FROM file)', source.createQueryBuilder(runner))).toEqual(
            [{ id: 2 }],
          );
          expect(
            await idsFrom(`(SELECT id FROM ${home}.file)`, source.createQueryBuilder(runner)),
          ).toEqual([{ id: 1 }]);
        } finally {
          await use(home).finally(() => runner.release());
        }
      });

      test('and table paths that the app changes as it runs', async () => {
        const paths = source.entityMetadatas.map(
          (metadata) => [metadata, metadata.tablePath] as const,
        );
        const files = app.acl.repository(source.getRepository(File));
        expect(await files.find()).toEqual([{ id: 1 }]);
        for (const [metadata] of paths) metadata.tablePath = `${tenant}.${metadata.tableName}`;
        try {
          expect(await files.find()).toEqual([{ id: 2 }]);
          const check = { entityClass: File, manager: source.manager };
          expect(
            await app.module.get(AuthorizationChecker).isGranted('VIEW', { id: 1 }, check),
          ).toBe(false);
          expect((await files.delete(1)).affected).toBe(0);
        } finally {
          for (const [metadata, path] of paths) metadata.tablePath = path;
        }
      });

      test('a delete that names such a table looks there too, and an update is refused by name', async () => {
        const table = `${tenant}.file`;
        const update = source.createQueryBuilder().update(table).set({ id: 3 }).where('id = 1');
        await expect(app.acl.apply(update).execute()).rejects.toThrow(/table "file"/);
        await app.acl
          .apply(source.createQueryBuilder().delete().from(table).where('id > 0'))
          .execute();
        expect(await source.query(`SELECT id FROM ${table}`)).toEqual([{ id: 1 }]);
      });
    },
  );
});
