import { NullComparison, Path } from 'nestjs-access-rules';
import { Entity, type EntityManager, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { Firm, Login, Product, SHOP } from './support/shop.js';
import { outcomeOf, useStage } from './support/stage.js';

// Where a write saves itself a statement or a wait, its verdict must be that of the whole check.

/** May be made only without a partner. */
@Entity()
class Dancer {
  @PrimaryGeneratedColumn() id!: number;
  @ManyToOne(() => Dancer) partner!: Dancer | null;
}

const ALONE = rule({ entityClass: Dancer, permission: 'CREATE' }, (criteria) =>
  criteria.andExpression(new NullComparison(new Path('partner'))),
);

const login = (id: number, more = {}) => ({
  id,
  email: `${id}@example.com`,
  ownerId: 1,
  name: 'new',
  ...more,
});

describe.each(DATABASES)('on %s', (name) => {
  const stage = useStage(name, {
    entities: [...SHOP.entities, Dancer],
    rules: [...SHOP.rules, ALONE],
    rows: SHOP.rows,
  });
  const statementsOf = async (write: (manager: EntityManager) => Promise<unknown>) => {
    const sent: string[] = [];
    stage.subscribe({ beforeQuery: ({ query }) => void sent.push(query.trim().split(' ')[0]) });
    await stage.as(write);
    return sent.splice(0);
  };

  describe('an upsert under a rule that reads only its own row', () => {
    const upsert = (rows: object[]) => (manager: EntityManager) =>
      manager.upsert(Login, rows, ['id']);

    test('writes stored and new rows, on a server with one statement', async () => {
      const sent = await statementsOf(upsert([login(1), login(3)]));
      if (name !== 'sqlite') expect(sent).toEqual(['INSERT']);
      expect(await stage.column('login', 'name')).toEqual(['new', '', 'new']);
    });

    test('sets a link to a visible row', async () => {
      await stage.as(upsert([1, 3].map((id) => login(id, { product: { id: 1 } }))));
      expect(await stage.column('login', 'productId')).toEqual([1, null, 1]);
    });

    test('is one statement in a transaction too', async () => {
      const sent = await statementsOf((outer) => outer.transaction(upsert([login(1), login(3)])));
      if (name !== 'sqlite') expect(sent).not.toContain('SELECT');
      expect(await stage.column('login', 'name')).toEqual(['new', '', 'new']);
    });

    test.each<[string, object]>([
      ["takes another's row", login(2)],
      ["writes to another's row what it holds already", login(2, { ownerId: 2, name: '' })],
      ['gives a row away', login(1, { ownerId: 2 })],
      ['makes a row for another', login(4, { ownerId: 2 })],
      ['links a stored row to a hidden one', login(1, { product: { id: 2 } })],
      ['links a new row to a hidden one', login(4, { product: { id: 2 } })],
      ['is forbidden and a duplicate', login(4, { ownerId: 2, email: '2@example.com' })],
    ])('is denied as a whole if its last row %s', async (_, row) => {
      await stage.denied(upsert([login(3), row]));

      const inTransaction = async (manager: EntityManager) => {
        await upsert([login(5)])(manager);
        expect(await outcomeOf(upsert([login(3), row])(manager))).toBe('denied');
        await upsert([login(6)])(manager);
      };
      await stage.as((manager) => manager.transaction(inTransaction));
      const rows = await stage.rows('login');
      expect(rows.map((one) => [one.id, one.ownerId, one.productId, one.name])).toEqual([
        [1, 1, null, ''],
        [2, 2, null, ''],
        [5, 1, null, 'new'],
        [6, 1, null, 'new'],
      ]);
    });

    test('empties a visible link without locking first, and keeps a hidden one', async () => {
      const rows = [1, 3].map((id) => login(id, { product: null }));
      await stage.reset({ login: [login(1, { productId: 1 }), login(3, { productId: null })] });
      const sent = await statementsOf(upsert(rows));
      if (name !== 'sqlite') expect(sent.filter((verb) => verb !== 'SELECT')).toEqual(['INSERT']);
      expect(await stage.column('login', 'productId')).toEqual([null, null]);

      await stage.reset({ login: [login(1, { productId: 1 }), login(3, { productId: 2 })] });
      await stage.as(upsert(rows));
      expect(await stage.column('login', 'productId')).toEqual([null, 2]);
    });

    if (name !== 'sqlite') {
      test('keeps a hidden link that another request sets just before it', async () => {
        let isDue = true;
        stage.subscribe({
          async beforeQuery({ query }) {
            if (!isDue || !query.trim().startsWith('INSERT')) return;
            isDue = false;
            await stage.dataSource.manager.update(Login, 1, { product: { id: 2 } });
          },
        });
        await stage.as(upsert([login(1, { product: null })]));
        expect((await stage.rows('login'))[0]).toMatchObject({ name: 'new', productId: 2 });
      });
    }

    test('stands or falls with what a subscriber has written before it', async () => {
      let id = 10;
      stage.subscribe({
        beforeInsert: ({ manager, metadata }) =>
          metadata.target === Login ? manager.insert(Product, { id: id++ }) : undefined,
      });
      await stage.denied(upsert([login(2)]));
      await stage.as(upsert([login(1)]));
      expect(await stage.column('product', 'id')).toEqual([1, 11, 2]);
    });

    test('gets the error of the database for an allowed duplicate', async () => {
      await stage.reset({ login: [1, 3].map((id) => login(id, { name: '' })) });
      const outcome = await outcomeOf(stage.as(upsert([login(1, { email: '3@example.com' })])));
      expect(outcome).toMatch(/duplicate|unique/i);
      expect(await stage.column('login', 'name')).toEqual(['', '']);
    });
  });

  describe('an insert that ignores conflicts', () => {
    const insert = (rows: object[]) => (manager: EntityManager) =>
      manager.createQueryBuilder().insert().into(Login).values(rows).orIgnore().execute();
    const many = Array.from({ length: 250 }, (_, at) => login(at + 1));

    test('is one statement on a server, however many rows it has', async () => {
      const sent = await statementsOf(insert(many));
      if (name !== 'sqlite') expect(sent).toEqual(['INSERT']);
      const names = await stage.column('login', 'name');
      expect([names.length, names.filter((one) => one === 'new').length]).toEqual([250, 248]);
    });

    test.each([2, 900])('is denied for the forbidden row %i, stored or not', async (id) => {
      await stage.denied(insert([...many.slice(2), login(id, { ownerId: 2 })]));
    });

    if (name === 'mariadb') {
      test('is denied for a row that the server stores otherwise than given', async () => {
        const clamped = insert([login(3, { ownerId: 2 ** 31 })]);
        await stage.denied(clamped, { id: 2 ** 31 });
      });
    }
  });

  describe('an update of a link', () => {
    const link = (id: number, product: number) => (manager: EntityManager) =>
      manager.update(Login, id, { product: { id: product } });

    test('to a visible row is one statement on a server', async () => {
      const sent = await statementsOf(link(1, 1));
      if (name !== 'sqlite') expect(sent).toEqual(['UPDATE']);
      expect(await stage.column('login', 'productId')).toEqual([1, null]);
    });

    test.each([2, 99])('to the hidden or missing row %i is denied', async (product) => {
      await stage.denied(link(1, product));
    });

    test.each([1, 2])("to the row %i passes over another's row", async (product) => {
      expect((await stage.as(link(2, product))).affected).toBe(0);
      expect(await stage.column('login', 'productId')).toEqual([null, null]);
    });

    test('to the hidden row that it has already is allowed', async () => {
      await stage.reset({ login: [login(1, { productId: 2 })] });
      expect((await stage.as(link(1, 2))).affected).toBe(1);
    });
  });

  test("a save's updates of one row land in TypeORM's order", async () => {
    const saved = async (manager: EntityManager) => {
      await stage.reset({
        deal: [{ id: 1, ownerId: 1, firmId: 3 }],
        firm: [{ id: 3, secret: false }],
      });
      await manager.save(Firm, [
        { id: 3, deals: [] },
        { id: 5, deals: [{ id: 1 }] },
      ]);
      return stage.rows('deal');
    };
    expect(await stage.as(saved)).toEqual(await saved(stage.dataSource.manager));
  });

  describe('a save of new rows', () => {
    test('judges them as its insert returns them, on a server', async () => {
      const sent = await statementsOf((manager) => manager.save(Login, login(3)));
      if (name !== 'sqlite') expect(sent.slice(-2)).toEqual(['INSERT', 'COMMIT']);
      await stage.denied((manager) => manager.save(Login, login(4, { ownerId: 2 })));
    });

    test('judges them again where TypeORM completes them with an update', async () => {
      const [first, second] = [new Dancer(), new Dancer()];
      [first.partner, second.partner] = [second, first];
      await stage.denied((manager) => manager.save([first, second]));
    });
  });

  if (name !== 'mariadb') return;

  describe("a write whose transaction a subscriber's statement has committed", () => {
    const truncate = async ({ manager }: any) => void (await manager.query('TRUNCATE remark'));
    const forbidden = login(3, { ownerId: 2 });

    test.each<[string, (manager: EntityManager) => Promise<unknown>]>([
      ['save of a new row', (manager) => manager.save(Login, { ...forbidden })],
      ['save of a stored row', (manager) => manager.save(Login, login(1))],
      ['insert', (manager) => manager.insert(Login, { ...forbidden })],
      ['update', (manager) => manager.update(Login, 1, { ownerId: 2 })],
    ])('is refused before it writes: %s', async (_, write) => {
      const before = await stage.tables();
      stage.subscribe({ beforeInsert: truncate, beforeUpdate: truncate });
      expect(await outcomeOf(stage.as(write))).toMatch(/transaction has ended early/);
      expect(await stage.tables()).toEqual(before);
    });
  });

  test("none of a save's later updates lands after a deadlock has ended its transaction", async () => {
    await stage.reset({ login: [3, 4, 5].map((id) => login(id, { name: 'old' })) });
    const rival = stage.dataSource.createQueryRunner();
    await rival.startTransaction();
    // The server ends the transaction that has changed fewer rows.
    await rival.query("UPDATE deal SET stage = 'busy'");
    await rival.query("INSERT INTO login (id, email) VALUES (9, 'taken@example.com')");

    const changes = [login(3), login(4, { email: 'taken@example.com' }), login(5, { ownerId: 2 })];
    const saving = outcomeOf(stage.as((manager) => manager.save(Login, changes)));
    const waiting = `SELECT 1 FROM information_schema.processlist
      WHERE db = DATABASE() AND info LIKE 'UPDATE%taken@%' AND time_ms > 50`;
    while ((await stage.dataSource.query(waiting)).length === 0);
    await rival.query('SELECT 1 FROM login WHERE id = 3 FOR UPDATE');
    await rival.rollbackTransaction();
    await rival.release();

    expect(await saving).toMatch(/deadlock/i);
    expect(await stage.column('login', 'name')).toEqual(['old', 'old', 'old']);
  });
});
