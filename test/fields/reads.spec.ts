import {
  AccessDenied,
  AccessGranted,
  AccessRuleError,
  type Criteria,
  where,
} from 'nestjs-access-rules';
import { EntitySchema, IsNull, MoreThan, Not } from 'typeorm';
import type { Kit } from '../reads/support/twins.js';
import { rule, startApp } from '../support/app.js';
import { DATABASES, openDatabase } from '../support/databases.js';
import { Contract, Desk, Employee, Memo, Paper, Team, useStaff } from './support/staff.js';

const employees = ({ from }: Kit) => from(Employee, 'e');
const inOrder = (rows: { id: number }[]) => rows.map(({ id }) => id).join();

describe.each(DATABASES)('reading restricted fields on %s', (name) => {
  const staff = useStaff(name, { cache: true });
  const only = (...names: string[]) => (names.includes(name) ? test : test.skip);

  staff.cases({
    'columns, an embedded object, a virtual column and a relation id': (kit) =>
      employees(kit).getMany(),
    'a filter': (kit) =>
      employees(kit)
        .setFindOptions({ where: { salary: MoreThan(150) } })
        .getCount(),
    'a filter for NULL in an embedded object': (kit) =>
      employees(kit)
        .setFindOptions({ where: { address: { city: IsNull() } } })
        .getCount(),
    'a filter by text on a number': (kit) =>
      employees(kit).where('e.salary = :s', { s: '300' }).getCount(),
    'a filter on a virtual column': (kit) =>
      employees(kit)
        .setFindOptions({ where: { yearly: 3600 } })
        .getCount(),
    'a page in the order of a hidden value': async (kit) =>
      inOrder(
        await employees(kit)
          .leftJoinAndSelect('e.team', 't')
          .orderBy({ 'e.salary': 'DESC', 'e.id': 'ASC' })
          .take(4)
          .getMany(),
      ),
    'aggregates, with their types': (kit) =>
      employees(kit)
        .select('MAX(e.salary)', 'most')
        .addSelect('SUM(e.salary)')
        .addSelect('COUNT(e.salary)', 'n')
        .getRawOne(),
    'groups and HAVING': (kit) =>
      employees(kit)
        .select('e.salary', 's')
        .addSelect('COUNT(*)', 'n')
        .groupBy('e.salary')
        .having('e.salary > 100')
        .getRawMany(),
    'GROUP BY the key': (kit) =>
      employees(kit)
        .addSelect('COUNT(d.id)', 'n')
        .leftJoin(Desk, 'd', 'd.id < e.id')
        .groupBy('e.id')
        .getRawMany(),
    'a select of *': (kit) => employees(kit).select('*').getRawMany(),
    'a required relation, which keeps its parent': (kit) =>
      employees(kit)
        .setFindOptions({ relations: { team: true } })
        .getMany(),
    'a relation loaded by a query of its own, which another parent brings too': (kit) =>
      employees(kit)
        .setFindOptions({ relations: { team: true }, relationLoadStrategy: 'query' })
        .getMany(),
    'the same, below another relation': ({ from }) =>
      from(Desk, 'd')
        .setFindOptions({ relations: { employee: { team: true } }, relationLoadStrategy: 'query' })
        .getMany(),
    'an inner join': (kit) => employees(kit).innerJoin('e.team', 't').select('e.id').getMany(),
    'a relation from its other side, and its ids': ({ from }) =>
      from(Team, 't').leftJoinAndSelect('t.members', 'm').getMany(),
    'the other side, loaded by a query of its own': ({ from }) =>
      from(Team, 't')
        .setFindOptions({ relations: { members: true }, relationLoadStrategy: 'query' })
        .getMany(),
    'a lazy relation': async (kit) => {
      const [second] = await employees(kit).where('e.id = 2').getMany();
      return second.desk;
    },
    'a lazy relation from its other side': async ({ from }) =>
      Promise.all(
        (await from(Desk, 'd').getMany()).map(async (desk) => [desk.id, (await desk.employee)?.id]),
      ),
    'a relation builder': ({ apply, source }) =>
      apply(source.createQueryBuilder()).relation(Employee, 'team').of(2).loadMany(),
    'a parent class, whose rows obey their own class': ({ from }) => from(Paper, 'p').getMany(),
    'a child class': ({ from }) =>
      from(Contract, 'c').where("c.title <> 't1' OR c.fee > 0").getCount(),
    'an inherited table by its name': ({ sql }) => sql('SELECT title, fee FROM paper'),
    'an alias that a subquery uses again': ({ sql }) =>
      sql('SELECT e.salary FROM employee e WHERE e.id IN (SELECT e.v FROM (SELECT 2 AS v) e)'),
    'a CTE': ({ sql }) =>
      sql('WITH pay AS (SELECT salary FROM employee) SELECT SUM(salary) AS s FROM pay'),
    'the SQL of another protected builder': async (kit) => {
      const inner = await kit.prepare(kit.from(Employee, 'i').select('i.*').where('salary > 150'));
      return kit.sql(inner.getQuery(), inner.getParameters());
    },
    'the SQL of a protected builder inside a plain one': async (kit) => {
      const inner = await kit.prepare(kit.from(Employee, 'i').select('i.salary', 's'));
      const outer = kit.source.createQueryBuilder().select('*').from(`(${inner.getQuery()})`, 'x');
      return outer.setParameters(inner.getParameters()).getRawMany();
    },
    'USING in a CTE, beside the SQL of another protected builder': async (kit) => {
      const inner = await kit.prepare(kit.from(Employee, 'i').select('i.salary', 's'));
      const same = 'SELECT e.id FROM employee e JOIN employee f USING (salary)';
      const text = `WITH same AS (${same}) SELECT s FROM same, (${inner.getQuery()}) x`;
      return kit.sql(text, inner.getParameters());
    },
    'MIN and MAX in other places, with their types': ({ sql }) =>
      Promise.all(
        [
          'SELECT COALESCE(MAX(salary), 0) AS most FROM employee',
          'SELECT e.team_id, MAX(e.salary) AS most FROM employee e GROUP BY e.team_id',
          'SELECT (SELECT MIN(salary) FROM employee) AS least',
          'SELECT MAX(salary) OVER w AS a, LAG(salary) OVER w AS b FROM employee WINDOW w AS (ORDER BY id)',
        ].map((text) => sql(text)),
      ),
    'a select under another permission': ({ apply, plain }) =>
      apply(plain(Employee, 'e'), 'EDIT').where('e.id < 6').getMany(),
  });

  test("a sibling class keeps a field that another's rule restricts", async () => {
    const memos = await staff.as(1, ({ from }) => from(Memo, 'm').orderBy('m.id').getMany());
    expect(memos.map(({ title }) => title)).toEqual(['t3', 't4']);
  });

  test('cached results are not shared between users', async () => {
    const salaries = (id: number) =>
      staff.as(id, (kit) =>
        employees(kit).select('e.salary', 's').where('e.id = 1').cache('pay', 60_000).getRawMany(),
      );
    expect([await salaries(1), await salaries(2)]).toEqual([[{ s: 300 }], [{ s: null }]]);
  });

  test('a query that reads no restricted field has no CASE', async () => {
    const sql = await staff.as(1, (kit) => employees(kit).select(['e.id', 'e.name']).getSql());
    expect(sql).not.toMatch(/CASE/);
  });

  test('the options that exempt a table exempt its fields', async () => {
    const found = await staff.as(1, ({ apply, plain }) =>
      apply(plain(Employee, 'e'), 'VIEW', { checkRootEntity: false }).where('e.id = 2').getOne(),
    );
    expect(found.salary).toBe(900);
  });

  test('a column that the entity does not map can be read beside a hidden one', async () => {
    for (const source of [staff.source, staff.copy])
      await source.query('ALTER TABLE employee ADD extra int DEFAULT 7');
    try {
      await staff.agree(({ sql }) => sql('SELECT e.extra, e.salary FROM employee e'));
      await staff.agree(({ sql }) =>
        sql('SELECT e.extra, salary FROM employee e JOIN employee f USING (salary)'),
      );
    } finally {
      for (const source of [staff.source, staff.copy])
        await source.query('ALTER TABLE employee DROP COLUMN extra');
    }
  });

  only('postgres', 'mariadb')('a lock holds the row', async () => {
    await staff.source.transaction(async (manager) => {
      const locked = await staff.as(1, ({ apply }) =>
        apply(manager.createQueryBuilder(Employee, 'e'))
          .where('e.id = 2')
          .setLock('pessimistic_write')
          .getOne(),
      );
      expect(locked.salary).toBeNull();
      await expect(
        staff.source.query('SELECT id FROM employee WHERE id = 2 FOR UPDATE NOWAIT'),
      ).rejects.toThrow(/lock/i);
    });
  });

  only('postgres')('a function of the row cannot pose as a column', async () => {
    await staff.source.query(
      'CREATE FUNCTION pay(employee) RETURNS int AS $$ SELECT $1.salary $$ LANGUAGE sql',
    );
    const read = staff.as(1, ({ sql }) => sql('SELECT e.pay FROM employee e'));
    await expect(read).rejects.toThrow(/column "pay" does not exist/);
  });

  const REFUSED: Record<string, string[]> = {
    postgres: ['TABLE paper', 'SELECT (ARRAY[1, 2])[1:e.salary] FROM employee e'],
    mariadb: [
      "SELECT id FROM employee WHERE MATCH (city) AGAINST ('c2')",
      'SELECT id FROM employee JOIN team USING (id) NATURAL JOIN desk FOR UPDATE',
    ],
    sqlite: ['SELECT 1 AS a WHERE (2, 2, 1, 1, 1) IN paper'],
  };
  test.each(REFUSED[name])('refuses, and names the field: %s', async (text) => {
    const read = staff.as(1, ({ sql }) => sql(text));
    await expect(read).rejects.toThrow(AccessRuleError);
    await expect(read).rejects.toThrow(/field (Employee\.(salary|address)|Paper\.title)/);
  });

  describe('the rules', () => {
    const readUnder = async (process: (criteria: Criteria) => unknown, permission?: string) => {
      const { acl } = await startApp([rule({ entityClass: Employee }, process, 'PayRule')]);
      const builder = acl.apply(staff.source.createQueryBuilder(Employee, 'e'), permission);
      return (await builder.orderBy('e.id').getMany()).map(({ salary }) => salary);
    };

    test('all hold, and nothing lifts one', async () => {
      const salaries = await readUnder((criteria) =>
        criteria
          .restrictField('salary', where({ boss: 1 }))
          .restrictField('salary', where({ salary: MoreThan(150) }))
          .orExpression(new AccessGranted())
          .setExpression(new AccessGranted()),
      );
      expect(salaries).toEqual([300, null, null, null, 200, null]);
    });

    test("of a select's permission hold beside those of VIEW", async () => {
      const process = (criteria: Criteria) =>
        criteria.restrictField(
          'salary',
          where(criteria.permission === 'VIEW' ? { boss: 1 } : { salary: 300 }),
        );
      expect(await readUnder(process, 'EXPORT')).toEqual([300, null, null, null, null, null]);
    });

    test.each([
      ['salry', 'no such field'],
      ['team_id', 'no such field'],
      ['id', 'primary key'],
      ['yearly', 'virtual'],
    ])('cannot restrict %s', async (field, reason) => {
      const read = readUnder((criteria) => criteria.restrictField(field, new AccessDenied()));
      await expect(read).rejects.toThrow(AccessRuleError);
      await expect(read).rejects.toThrow(
        new RegExp(`PayRule cannot restrict "${field}" of Employee: .*${reason}`),
      );
    });
  });

  test('an enum keeps its order, also in a page with a join', async () => {
    const Deal = new EntitySchema<any>({
      name: 'deal',
      columns: {
        id: { type: 'int', primary: true },
        stage: { type: 'simple-enum', enum: ['z', 'a', 'm'] },
      },
    });
    const { dataSource, close } = await openDatabase(name, [Deal]);
    try {
      await dataSource.manager.insert(
        Deal,
        ['a', 'z', 'm', 'z'].map((stage, id) => ({ id, stage })),
      );
      const { acl } = await startApp([
        rule({}, (criteria) => criteria.restrictField('stage', where({ id: Not(3) }))),
      ]);
      const deals = () => dataSource.createQueryBuilder(Deal, 'd').orderBy('d.stage');
      for (const shape of [deals, () => deals().leftJoin(Deal, 'o', 'o.id = d.id').take(2)]) {
        const shown = await acl.apply(shape()).where('d.stage IS NOT NULL').getMany();
        expect(shown).toEqual(await shape().where('d.id < 3').getMany());
      }
    } finally {
      await close();
    }
  });

  only('postgres')('a name is followed past an alias that is out of sight', () =>
    staff.agree(({ sql }) =>
      sql(
        'SELECT (SELECT e.salary FROM (paper e CROSS JOIN (SELECT 1) o) j LIMIT 1) AS s FROM employee e',
      ),
    ),
  );

  only('mariadb')('a name in HAVING is followed past a column that is not selected', async () => {
    const text =
      'SELECT id FROM paper WHERE id < 3 AND EXISTS (SELECT 1 FROM shelf GROUP BY id HAVING title IS NULL)';
    await staff.agree(({ sql }) => sql(text));
  });

  test('a hidden deletion date brings no deleted row back', async () => {
    const Post = new EntitySchema<any>({
      name: 'post',
      columns: {
        id: { type: 'int', primary: true },
        gone: { type: Date, deleteDate: true, nullable: true },
      },
    });
    const { dataSource, close } = await openDatabase(name, [Post]);
    try {
      await dataSource.manager.insert(Post, [{ id: 1 }, { id: 2, gone: new Date() }]);
      const { acl } = await startApp([
        rule({}, (criteria) => criteria.restrictField('gone', new AccessDenied())),
      ]);
      const posts = acl.repository(dataSource.getRepository(Post));
      expect(await posts.find()).toEqual([{ id: 1, gone: null }]);
      expect(await posts.findOne({ where: { id: 2 }, withDeleted: true })).toEqual({
        id: 2,
        gone: null,
      });
    } finally {
      await close();
    }
  });

  test('a value that is shown keeps its type, and compares as it did', async () => {
    const at = new Date('2024-02-03T04:05:06Z');
    const kinds: Record<string, [options: object, value: unknown]> = {
      flag: [{ type: Boolean }, true],
      big: [{ type: 'bigint' }, '12345678901'],
      rate: [{ type: 'decimal', precision: 6, scale: 2 }, '1.50'],
      weight: [{ type: 'float' }, 1.25],
      share: [{ type: 'float' }, 5.1],
      code: [{ type: 'varchar', ...(name === 'sqlite' && { collation: 'NOCASE' }) }, '007'],
      day: [{ type: 'date' }, '2024-02-03'],
      seen: [{ type: Date }, at],
      stage: [{ type: 'simple-enum', enum: ['z', 'a'] }, 'z'],
      bytes: [{ type: name === 'postgres' ? 'bytea' : 'blob' }, Buffer.from([0, 255])],
      doc: [{ type: 'json' }, { a: [1] }],
      ...(name === 'postgres' && { list: [{ type: 'int', array: true }, [1, 2]] }),
      ...(name === 'mariadb' && { bits: [{ type: 'bit' }, Buffer.from([1])] }),
    };
    const fields = Object.keys(kinds);
    const each = (value: (field: string) => unknown) =>
      Object.fromEntries(fields.map((field) => [field, value(field)]));
    const Sample = new EntitySchema<any>({
      name: 'sample',
      columns: { id: { type: 'int', primary: true }, ...each((field) => kinds[field][0]) },
    });
    const { dataSource, close } = await openDatabase(name, [Sample]);
    try {
      await dataSource.manager.insert(
        Sample,
        [1, 2].map((id) => ({ id, ...each((field) => kinds[field][1]) })),
      );
      const { acl } = await startApp([
        rule({}, (criteria) => criteria.restrictField(fields, where({ id: 1 }))),
      ]);
      const plain = dataSource.getRepository(Sample);
      const samples = acl.repository(plain);
      const hidden = { id: 2, ...each(() => null) };
      expect(await samples.find({ order: { id: 'ASC' } })).toEqual([
        await plain.findOneBy({ id: 1 }),
        hidden,
      ]);
      expect(await samples.maximum('share')).toBe(await plain.maximum('share'));
      const derived = (builder: any) =>
        builder.select('x.*').from('(SELECT * FROM sample)', 'x').where('x.id = 1').getRawOne();
      expect(await derived(acl.apply(dataSource.createQueryBuilder()))).toEqual(
        await derived(dataSource.createQueryBuilder()),
      );
      for (const field of ['flag', 'big', 'rate', 'weight', 'code', 'day', 'seen', 'stage']) {
        expect([field, await samples.countBy({ [field]: kinds[field][1] })]).toEqual([field, 1]);
      }
    } finally {
      await close();
    }
  });
});
