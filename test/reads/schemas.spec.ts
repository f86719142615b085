import { randomBytes } from 'node:crypto';
import { Comparison, Path } from 'nestjs-access-rules';
import { EntitySchema } from 'typeorm';
import { rule, startApp, type TestApp } from '../support/app.js';
import { openDatabase, SERVER_DATABASES, type TestDatabase } from '../support/databases.js';
import { ids, kitOf } from './support/twins.js';

test('a prefixed table is protected under its full name', async () => {
  const Note = noteIn('Note');
  const { dataSource, close } = await openDatabase('sqlite', [Note], { entityPrefix: 'app_' });
  await dataSource.manager.insert(Note, [{ id: 1 }, { id: 2 }]);
  const { sql } = kitOf(dataSource, (await startApp([only(Note, 2)])).acl);
  expect(await sql('SELECT id FROM app_note').finally(close)).toEqual([{ id: 2 }]);
});

for (const name of SERVER_DATABASES) {
  describe(`tables of one name in several schemas on ${name}`, () => {
    const [ruled, open] = ['a', 'b'].map(
      (end) => `acl_test_${randomBytes(6).toString('hex')}${end}`,
    );
    const place = name === 'postgres' ? 'schema' : 'database';
    const [Local, Ruled, Open] = [
      noteIn('Local'),
      noteIn('Ruled', { [place]: ruled }),
      noteIn('Open', { [place]: open }),
    ];
    let database: TestDatabase, app: TestApp;

    beforeAll(async () => {
      database = await openDatabase(name, [Local, Ruled, Open], {}, async (source) => {
        for (const schema of [ruled, open]) await source.query(`CREATE SCHEMA ${schema}`);
      });
      for (const entity of [Local, Ruled, Open])
        await database.dataSource.manager.insert(entity, [{ id: 1 }, { id: 2 }, { id: 3 }]);
      app = await startApp([only(Local, 1), only(Ruled, 2)]);
    });
    afterAll(async () => {
      const cascade = name === 'postgres' ? 'CASCADE' : '';
      for (const schema of [ruled, open])
        await database.dataSource.query(`DROP SCHEMA ${schema} ${cascade}`);
      await database.close();
    });

    test('each has its own rules', async () => {
      const { from, sql, source } = kitOf(database.dataSource, app.acl);
      const home = name === 'postgres' ? 'public' : source.driver.database;
      for (const [entity, table, expected] of [
        [Local, 'note', [1]],
        [Local, `${home}.note`, [1]],
        [Ruled, `${ruled}.note`, [2]],
        [Open, `${open}.note`, [1, 2, 3]],
      ] as const) {
        expect(ids(await from(entity, 'n').getMany())).toEqual(expected);
        expect(ids(await sql(`SELECT id FROM ${table}`))).toEqual(expected);
      }
    });

    test('two of them without aliases', async () => {
      const { sql } = kitOf(database.dataSource, app.acl);
      const rows = await sql(`SELECT ${ruled}.note.id FROM ${ruled}.note, ${open}.note`);
      expect(ids(rows)).toEqual([2, 2, 2]);
    });

    test('a name without a schema that the search path leads to a ruled table', async () => {
      const runner = database.dataSource.createQueryRunner();
      const use = (schema: string) =>
        runner.query(name === 'postgres' ? `SET search_path = ${schema}` : `USE ${schema}`);
      await use(ruled);
      const rows = await app.acl
        .apply(runner.manager.createQueryBuilder().select('id').from('(SELECT id FROM note)', 'n'))
        .getRawMany();
      await use(name === 'postgres' ? 'public' : database.dataSource.driver.database!).finally(() =>
        runner.release(),
      );
      // The entity without a schema now stands for that table, as it does in TypeORM's own queries.
      expect(ids(rows)).toEqual([1]);
    });
  });
}

function noteIn(name: string, place: object = {}) {
  return new EntitySchema<any>({
    name,
    tableName: 'note',
    columns: { id: { type: 'int', primary: true } },
    ...place,
  });
}

function only(entityClass: EntitySchema, id: number) {
  return rule({ entityClass }, (criteria) =>
    criteria.andExpression(new Comparison(new Path('id'), '=', id)),
  );
}
