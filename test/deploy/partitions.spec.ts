import { AccessDeniedError, where } from 'nestjs-access-rules';
import { Column, Entity, type EntityManager, type Repository, PrimaryColumn } from 'typeorm';
import { rule, startApp, type TestApp } from '../support/app.js';
import { openDatabase, SERVER_DATABASES, type TestDatabase } from '../support/databases.js';

@Entity('reading', { synchronize: false })
class Reading {
  @PrimaryColumn('int') id: number;
  @PrimaryColumn('int') year: number;
  @Column('int') tenant: number;
  @Column('int') amount: number;
  @Column('int', { nullable: true }) cost: number | null;
}

const TABLE = `CREATE TABLE reading (id int, year int, tenant int NOT NULL, amount int NOT NULL,
  cost int, PRIMARY KEY (id, year)) PARTITION BY LIST (year)`;
const SCHEMA = {
  postgres: [
    TABLE,
    'CREATE TABLE reading_2025 PARTITION OF reading FOR VALUES IN (2025)',
    'CREATE TABLE reading_2026 PARTITION OF reading FOR VALUES IN (2026)',
  ],
  mariadb: [
    `${TABLE} (PARTITION reading_2025 VALUES IN (2025), PARTITION reading_2026 VALUES IN (2026))`,
  ],
};

// Each place in one partition holds the other tenant's row in the other, so `ctid` would mix them up.
const ROWS = [2025, 2026].flatMap((year) =>
  [1, 2, 3, 4].map((id) => ({ id, year, tenant: 1 + ((id + year) % 2), amount: id, cost: id })),
);
const MINE = ROWS.filter(({ tenant }) => tenant === 1);
const SHOWN = MINE.map((row) => ({ ...row, cost: row.year === 2026 ? row.cost : null }));
const ORDER = { order: { year: 'ASC', id: 'ASC' } } as const;

if (SERVER_DATABASES.length === 0) test.skip('partitions need a server', () => {});

for (const name of SERVER_DATABASES) {
  describe(`a partitioned table on ${name}`, () => {
    let app: TestApp;
    let db: TestDatabase;
    let plain: EntityManager;
    let readings: Repository<Reading>;
    const asTenant = <T>(work: () => Promise<T>) => app.context.run({ id: 1 }, work);
    const stored = () => plain.find(Reading, ORDER);

    beforeAll(async () => {
      app = await startApp([
        rule({ entityClass: Reading }, (criteria) => criteria.restrict(where({ tenant: 1 }))),
        rule({ entityClass: Reading, permission: 'VIEW' }, (criteria) =>
          criteria.restrictField('cost', where({ year: 2026 })),
        ),
      ]);
      db = await openDatabase(name, [Reading], {}, async (dataSource) => {
        for (const sql of SCHEMA[name]) await dataSource.query(sql);
      });
      plain = db.dataSource.manager;
      readings = app.acl.repository(plain.getRepository(Reading));
    });
    beforeEach(async () => {
      await plain.query('DELETE FROM reading');
      await plain.insert(Reading, structuredClone(ROWS));
    });
    afterAll(async () => {
      await db?.close();
      await app?.module.close();
    });

    test('reads get the visible rows and values of every partition', () =>
      asTenant(async () => {
        expect(await readings.find(ORDER)).toEqual(SHOWN);
        expect(await readings.find({ ...ORDER, skip: 1, take: 2 })).toEqual(SHOWN.slice(1, 3));
        expect(await readings.countBy({ year: 2025 })).toBe(2);
        expect(await readings.sum('cost')).toBe(2 + 4);
      }));

    test('the database still leaves out the partitions that a query cannot match', async () => {
      const [sql, values] = await asTenant(async () =>
        readings.createQueryBuilder('r').where({ year: 2026 }).getQueryAndParameters(),
      );
      const explain = name === 'postgres' ? 'EXPLAIN' : 'EXPLAIN PARTITIONS';
      const plan = JSON.stringify(await plain.query(`${explain} ${sql}`, values));
      expect(new Set(plan.match(/reading_20\d\d/g))).toEqual(new Set(['reading_2026']));
    });

    test("writes change only the user's rows, in every partition", async () => {
      await asTenant(async () => {
        const all = readings.createQueryBuilder().update().set({ amount: 0, tenant: 1 });
        expect((await all.execute()).affected).toBe(4);
        expect((await readings.delete({ id: 1 })).affected).toBe(1);
        await readings.save({ id: 3, year: 2025, amount: 7 });
        await readings.upsert({ id: 2, year: 2026, tenant: 1, amount: 8 }, ['id', 'year']);
      });
      const amounts = { 2: 8, 3: 7, 4: 0 };
      expect(await stored()).toEqual(
        ROWS.filter((row) => row !== MINE[0]).map((row) =>
          row.tenant === 1 ? { ...row, amount: amounts[row.id] } : row,
        ),
      );
    });

    test('a row is judged in the partition that it moves to', async () => {
      const from = { id: 1, year: 2025 };
      const move = (tenant: number) =>
        asTenant(() => readings.update(from, { id: 9, year: 2026, tenant }));
      await expect(move(2)).rejects.toThrow(AccessDeniedError);
      expect(await stored()).toEqual(ROWS);
      await move(1);
      expect(await stored()).toEqual([...ROWS.slice(1), { ...ROWS[0], id: 9, year: 2026 }]);
    });

    test('a denied row undoes its batch in every partition', async () => {
      const mine = { id: 9, year: 2025, tenant: 1, amount: 0 };
      for (const write of [
        () => readings.insert([mine, { ...mine, year: 2026, tenant: 2 }]),
        () => readings.upsert([mine, { ...mine, id: 1, year: 2026 }], ['id', 'year']),
      ]) {
        await expect(asTenant(write)).rejects.toThrow(AccessDeniedError);
        expect(await stored()).toEqual(ROWS);
      }
    });
  });
}
