import { jest } from '@jest/globals';
import { Association, Comparison, Criteria, Path, Subquery, WithinTree } from 'nestjs-access-rules';
import {
  Column,
  DataSource,
  Entity,
  type EntityManager,
  Index,
  ManyToOne,
  PrimaryColumn,
  type Relation,
} from 'typeorm';
import { Catalog } from '../../libs/access-rules/src/typeorm/conditions/sql/catalog.js';
import { Hints } from '../../libs/access-rules/src/typeorm/read/statistics/hints.js';
import { fill } from '../reads/support/tables.js';
import { rule, startApp, type TestApp } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';

const loose = { createForeignKeyConstraints: false };

@Entity()
class Node {
  @PrimaryColumn() id!: number;
  @Index() @Column() tenant!: number;
  @Index() @Column('int', { nullable: true }) above!: number | null;
}

@Entity()
class Item {
  @PrimaryColumn() id!: number;
  @Column() place!: number;
  @Index() @Column() code!: string;
  @Column() title!: string;
  @ManyToOne(() => Item, loose) next!: Relation<Item> | null;
}

@Entity()
class Order {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Node, loose) node!: Node;
}

const range = (count: number) => Array.from({ length: count }, (_, index) => index + 1);

// 400 nodes with four children each, and below the last a single line of 30.
const NODES = range(430).map((id) => ({
  id,
  tenant: id % 40,
  above: id > 400 ? id - 1 : id > 1 ? (id + 2) >> 2 : null,
}));
const ITEMS = range(3_000).map((id) => ({
  id,
  place: ((id * 37) % 430) + 1,
  code: `c${String((id * 7) % 3_000).padStart(4, '0')}`,
  title: `t${id % 5}`,
}));

function itemsBelow(top: number) {
  const isBelow = (id: number | null): boolean =>
    id === top || (!!id && isBelow(NODES[id - 1].above));
  return ITEMS.filter(({ place }) => isBelow(place));
}

function formOf(sql: string): string {
  if (sql.startsWith('SELECT (SELECT')) return 'probe';
  if (sql.includes('CASE WHEN') && sql.includes('OFFSET') && sql.includes('IS TRUE'))
    return 'guarded';
  if (/EXISTS \(WITH|LIMIT 1\) IS NOT NULL/.test(sql)) return 'each';
  return sql.includes('IS TRUE') ? 'sift' : 'usual';
}

describe.each(DATABASES)('learning the form of a page on %s', (name) => {
  let db: TestDatabase;
  let app: TestApp;
  let sent: string[] = [];
  let [clock, date, duration] = [0, Date.now(), 0];

  beforeAll(async () => {
    // A probe that wanted a second connection would wait for ever.
    const extra = { postgres: { max: 1, options: '-c jit=off' }, mariadb: { connectionLimit: 1 } }[
      name
    ];
    db = await openDatabase(name, [Node, Item, Order], { extra });
    await fill(db.dataSource, { node: NODES, item: ITEMS });
    await db.dataSource.manager.insert(
      Order,
      range(430).map((id) => ({ id, node: { id } })),
    );
    app = await startApp([
      rule({ entityClass: Item }, (criteria) => {
        const isTop = new Comparison(new Path('id'), '=', (criteria.user as any).id);
        const tops = new Subquery(
          Node,
          'n',
          new Criteria('ORM', Node, 'n').andExpression(isTop),
          'id',
        );
        criteria.andExpression(new WithinTree(new Path('place'), tops, 'above'));
      }),
      rule({ entityClass: Order }, (criteria) => criteria.andExpression(new Association('node'))),
      rule({ entityClass: Node }, (criteria) =>
        criteria.andExpression(new Comparison(new Path('tenant'), '=', (criteria.user as any).id)),
      ),
    ]);
    db.dataSource.logger.logQuery = (sql) => {
      sent.push(sql);
      clock += duration;
    };
  });
  afterAll(() => db.close());

  // The clocks move only when the test says, and an hour passes between tests.
  beforeEach(() => {
    [date, duration] = [date + 4_000_000, 20];
    jest.spyOn(performance, 'now').mockImplementation(() => clock);
    jest.spyOn(Date, 'now').mockImplementation(() => date);
  });
  afterEach(() => jest.restoreAllMocks());

  async function run(id: number, work: (manager: EntityManager) => Promise<{ id: number }[]>) {
    sent = [];
    const rows = await app.context.run({ id }, () => work(app.acl.manager(db.dataSource.manager)));
    const selects = sent.filter((sql) => sql.startsWith('SELECT'));
    return { ids: rows.map((row) => row.id), forms: selects.map(formOf).join() };
  }

  /** Checks a page against a walk in memory, and gives the forms of its statements. */
  async function page(top: number, options: any = {}): Promise<string> {
    const { skip = 0, take = 10, order = { id: 'ASC' }, where } = options;
    const [[field, direction]] = Object.entries(order);
    const expected = itemsBelow(top)
      .filter(({ title }) => !where || title === where.title)
      .sort((a, b) => (a[field] < b[field] ? -1 : 1) * (direction === 'DESC' ? -1 : 1));
    const { ids, forms } = await run(top, (manager) =>
      manager.find(Item, { ...options, take, order }),
    );
    expect(ids).toEqual(expected.slice(skip, skip + take).map(({ id }) => id));
    return forms;
  }

  const LEARNS = 'usual,probe';

  test('a large subtree is climbed from the second page on, and a middling one sifted', async () => {
    expect([await page(1), await page(1), await page(1)]).toEqual([LEARNS, 'each', 'each']);
    expect([await page(30), await page(30)]).toEqual([LEARNS, 'sift']);
  });

  test('a user with less than a page is never probed', async () => {
    expect([await page(399), await page(399)]).toEqual(['usual', 'usual']);
  });

  test('later pages, other orders, filters and joins climb only so far', async () => {
    await page(1);
    expect(await page(1, { skip: 30 })).toBe('guarded');
    const byCode = { order: { code: 'DESC' } };
    expect([await page(1, byCode), await page(1, byCode)]).toEqual([`${LEARNS},probe`, 'guarded']);
    const filtered = { where: { title: 't3' } };
    expect([await page(1, filtered), await page(1, filtered)]).toEqual([LEARNS, 'guarded']);
    const joined = { relations: { next: true } };
    expect(await page(1, joined)).toMatch(/,probe$/);
    expect(await page(1, joined)).toMatch(/^guarded/);
  });

  test('what one filter has shown is not taken for another', async () => {
    await page(1, { where: { title: 't3' } });
    expect(await page(1, { where: { title: 'rare' } })).toBe('usual');
  });

  test('a count, and a page in an order that no index serves, keep the usual form', async () => {
    await page(1);
    const counting = async (manager: EntityManager) => [{ id: await manager.count(Item) }];
    expect(await run(1, counting)).toEqual({ ids: [ITEMS.length], forms: 'usual' });
    const order = { title: 'ASC', id: 'ASC' };
    expect([await page(1, { order }), await page(1, { order })]).toEqual(['usual', 'usual']);
  });

  test('a hint that has gone wrong gives the right rows, and is dropped', async () => {
    await page(1);
    const move = (above: number | null) =>
      db.dataSource.manager.update(Node, [2, 3, 4, 5], { above });
    await move(null);
    date += 61_000;
    try {
      const first = (manager: EntityManager) =>
        manager.find(Item, { order: { id: 'ASC' }, take: 10 });
      const ids = ITEMS.filter(({ place }) => place === 1).map(({ id }) => id);
      expect(await run(1, first)).toEqual({ ids, forms: 'guarded' });
      expect(await run(1, first)).toEqual({ ids, forms: 'usual' });
    } finally {
      await move(1);
    }
  });

  test('a form that turns out slower is given up', async () => {
    await page(1);
    duration = 500;
    expect([await page(1), await page(1)]).toEqual(['each', 'usual']);
  });

  test('a hint is renewed after a minute, and forgotten after an hour', async () => {
    await page(1);
    date += 61_000;
    expect([await page(1), await page(1)]).toEqual(['guarded,probe', 'each']);
    date += 3_600_000;
    expect(await page(1)).toBe(LEARNS);
  });

  test('nothing is probed in a transaction, where earlier hints still serve', async () => {
    const inTransaction = (manager: EntityManager) =>
      manager.transaction((inner) => inner.find(Item, { order: { id: 'ASC' }, take: 10 }));
    expect((await run(1, inTransaction)).forms).toBe('usual');
    await page(1);
    expect((await run(1, inTransaction)).forms).toBe('each');
  });

  test('a probe that fails costs the caller nothing, and is not repeated', async () => {
    const { logQuery } = db.dataSource.logger;
    jest.spyOn(db.dataSource.logger, 'logQuery').mockImplementation((sql) => {
      logQuery(sql);
      if (formOf(sql) === 'probe') throw new Error('Not allowed');
    });
    expect([await page(1), await page(1)]).toEqual(['usual,probe', 'usual']);
  });

  test.each([true, false])('climbTrees %s overrides what was learnt', async (climbTrees) => {
    await page(1);
    const items = () => db.dataSource.createQueryBuilder(Item, 'Item').orderBy('Item.id').limit(10);
    const { forms } = await run(1, () => app.acl.apply(items(), 'VIEW', { climbTrees }).getMany());
    expect(forms).toBe(climbTrees ? 'each' : 'usual');
  });

  test('a row by id is found at any depth', async () => {
    for (const place of [400, 409, 410, 411, 412, 430]) {
      const { id } = ITEMS.find((item) => item.place === place)!;
      for (const top of [1, 3, 400, 401, 411, 430]) {
        const ids = itemsBelow(top).some((item) => item.id === id) ? [id] : [];
        expect(await run(top, (manager) => manager.findBy(Item, { id }))).toEqual({
          ids,
          forms: 'each',
        });
      }
    }
  });

  test('an association with no join is sifted', async () => {
    const orders = (manager: EntityManager) =>
      manager.find(Order, { order: { id: 'ASC' }, take: 10 });
    const ids = range(10).map((n) => 40 * n - 33);
    duration = 3;
    expect(await run(7, orders)).toEqual({ ids, forms: LEARNS });
    expect(await run(7, orders)).toEqual({ ids, forms: 'sift' });
  });

  if (name === 'sqlite') {
    test("a slow count starts from an association's keys", async () => {
      const counting = async (manager: EntityManager) => [{ id: await manager.count(Order) }];
      expect(await run(7, counting)).toEqual({ ids: [11], forms: 'usual,probe' });
      expect((await run(7, counting)).ids).toEqual([11]);
      expect(sent).toEqual([expect.stringContaining(' IN (SELECT')]);
    });
  }
});

test('hints and probes are bounded however many users come', async () => {
  const dataSource = await new DataSource({ type: 'sqljs', entities: [Node] }).initialize();
  const hints = Hints.of(Catalog.of(dataSource));
  jest.spyOn(Date, 'now').mockReturnValue(0);
  const hint = {
    rows: 1,
    scanned: 1,
    size: 1,
    isLarger: false,
    usualTime: 1,
    failsAt: 9,
    losses: 0,
  };
  for (const user of range(100_000)) hints.set(`user ${user}`, { ...hint, probedAt: 0 });
  expect([hints.size, !!hints.get('user 1'), !!hints.get('user 100000')]).toEqual([
    5_000,
    false,
    true,
  ]);
  expect(range(1_000).filter(() => hints.mayProbe())).toHaveLength(50);
  jest.restoreAllMocks();
  await dataSource.destroy();
});
