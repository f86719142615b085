import { jest } from '@jest/globals';
import { AccessDeniedError, AccessRuleError } from 'nestjs-access-rules';
import { Column, Entity, type EntityManager, ManyToOne, PrimaryColumn } from 'typeorm';
import { DATABASES } from '../support/databases.js';
import { ON_TYPEORM_0_3_20 } from '../support/typeorm.js';
import {
  Cart,
  Deal,
  Firm,
  Guild,
  Item,
  Login,
  Member,
  Product,
  Remark,
  SHAPES,
  SHOP,
} from './support/shop.js';
import { IS_OLD_TYPEORM, outcomeOf, useStage } from './support/stage.js';

@Entity()
class Voucher {
  @PrimaryColumn() id!: number;
  @Column() productId!: number;
  @ManyToOne(() => Product, { deferrable: 'INITIALLY DEFERRED' }) product!: Product;
}

type Write = (manager: EntityManager) => Promise<any>;

describe.each(DATABASES)('on %s', (name) => {
  const canDefer = name !== 'mariadb';
  const stage = useStage(name, {
    ...SHOP,
    entities: [...SHOP.entities, ...(canDefer ? [Voucher] : [])],
  });
  const { as, denied } = stage;
  const quoted = (text: string) => stage.dataSource.driver.escape(text);

  /** The write is either made, or refused for a reason other than the user's rights. */
  const isMadeOrRefused = async (write: Write, reason: RegExp) => {
    const before = await stage.tables();
    const error = await as(write).then(
      () => undefined,
      (thrown) => thrown,
    );
    if (!error) return true;
    expect(error).toBeInstanceOf(AccessRuleError);
    expect(error).not.toBeInstanceOf(AccessDeniedError);
    expect(error.message).toMatch(reason);
    expect(await stage.tables()).toEqual(before);
    return false;
  };

  /** For a write that this release of TypeORM cannot make by itself. */
  async function failsAsPlain(write: Write) {
    const plain = await outcomeOf(write(stage.dataSource.manager));
    expect(plain).toMatch(/QueryFailedError/);
    expect(await outcomeOf(as(write))).toBe(plain);
  }

  describe('a hidden link of a row with a composite key survives', () => {
    const asLoaded = { no: 1, qty: 3, product: null, gifts: [] as object[] };
    let change: any;
    beforeEach(() => void (change = asLoaded));
    test.each<[string, Write]>([
      ['with the whole key', (m) => m.save(Cart, { id: 1, items: [{ ...change, cartId: 1 }] })],
      ['with a part of it from the parent', (m) => m.save(Cart, { id: 1, items: [{ ...change }] })],
      ['in a list of parents', (m) => m.save(Cart, [{ id: 2 }, { id: 1, items: [{ ...change }] }])],
      ['in instances', (m) => m.save(m.create(Cart, { id: 1, items: [{ ...change }] }))],
      [
        'with a part of it in the relation',
        (m) => m.save(Cart, { id: 1, items: [{ ...change, cart: { id: 1 } }] }),
      ],
      ['when it is saved itself', (m) => m.save(Item, { ...change, cartId: 1 })],
      [
        'in a copy of what was loaded',
        async (m) => {
          const relations = { items: { product: true, gifts: true } };
          const [cart] = JSON.parse(JSON.stringify(await m.find(Cart, { relations })));
          delete Object.assign(cart.items[0], { qty: 3, gifts: change.gifts }).cartId;
          await m.save(Cart, cart);
        },
      ],
    ])('%s', async (title, write) => {
      if (ON_TYPEORM_0_3_20 && title.endsWith('in the relation')) return failsAsPlain(write);
      await as(write);
      expect(await stage.rows('item')).toEqual([{ cartId: 1, no: 1, qty: 3, productId: 2 }]);
      expect(await stage.column('gift', 'productId')).toContain(2);

      // Whether the visible gift goes is up to TypeORM, given an item that names what is hidden.
      const checked = await stage.tables();
      await stage.reset();
      change = { no: 1, qty: 3, gifts: [{ id: 2 }] };
      await write(stage.dataSource.manager);
      expect(checked).toEqual(await stage.tables());
    });

    test('while a visible one is cleared', async () => {
      await stage.reset({ item: [{ cartId: 1, no: 1, qty: 1, productId: 1 }] });
      await as((m) => m.save(Cart, { id: 1, items: [{ ...change }] }));
      expect(await stage.rows('item')).toEqual([{ cartId: 1, no: 1, qty: 3, productId: null }]);
    });
  });

  describe('a WHERE that gives other rows each time runs once', () => {
    const random = name === 'mariadb' ? 'RAND()' : 'random()';
    const five = `id IN (SELECT id FROM (SELECT id FROM deal ORDER BY ${random} LIMIT 5) drawn)`;
    const half = name === 'sqlite' ? 'random() > 0' : `${random} > 0.5`;
    test.each<[string, (builder: any) => any, (row: any) => boolean]>([
      ['a relation', (b) => b.update(Deal).set({ firm: { id: 3 } }), (row) => row.firmId !== 3],
      ['its key', (b) => b.update(Deal).set({ firmId: 3 }), (row) => row.firmId !== 3],
      ['a ruled column', (b) => b.update(Deal).set({ stage: 'won' }), (row) => row.stage !== 'won'],
      ['a soft delete', (b) => b.softDelete().from(Deal), (row) => !row.deletedAt],
      ['a delete', (b) => b.delete().from(Deal), () => true],
    ])('%s', async (_, write, isUntouched) => {
      for (const condition of [five, half]) {
        await stage.reset();
        const { affected } = await as<Promise<any>>((m) =>
          write(m.createQueryBuilder()).where(condition).execute(),
        );
        const untouched = (await stage.rows('deal')).filter(isUntouched);
        expect(30 - untouched.length).toBe(affected);
        expect(untouched.filter(({ ownerId }) => ownerId === 2)).toHaveLength(10);
        if (condition === five) expect(affected).toBe(5);
      }
    });
  });

  describe("a relation with a key property, whose target's rule reads it", () => {
    const firmOf = async (id: number) =>
      (await stage.rows('deal')).find((row) => row.id === id)!.firmId;
    test.each<[string, Write, number | null]>([
      ['null for the relation', (m) => m.update(Deal, 1, { firm: null }), null],
      ['null for the key', (m) => m.update(Deal, 1, { firmId: null }), null],
      ['null for both', (m) => m.save(Deal, { id: 1, firm: null, firmId: null }), null],
      ['null in a save', (m) => m.save(Deal, { id: 1, firm: null }), null],
      [
        'null in a builder',
        (m) => m.createQueryBuilder().relation(Deal, 'firm').of(1).set(null),
        null,
      ],
      ['a removal', (m) => m.createQueryBuilder().relation(Firm, 'deals').of(1).remove(1), null],
      ['an object', (m) => m.update(Deal, 1, { firm: { id: 3 } }), 3],
    ])('takes %s', async (_, write, firmId) => {
      await as(write);
      expect(await firmOf(1)).toBe(firmId);
    });

    test('takes a bare key for the relation as TypeORM does', async () => {
      const write: Write = (m) => m.update(Deal, 1, { firm: 3 as any });
      await write(stage.dataSource.manager);
      const plain = await firmOf(1);
      await stage.reset();
      await as(write);
      expect(await firmOf(1)).toBe(plain);
    });

    test('takes null in an insert', async () => {
      await as((m) => m.insert(Deal, { id: 40, ownerId: 1, firm: null }));
      expect(await firmOf(40)).toBeNull();
    });

    test('does not let the link itself make a hidden target visible', async () => {
      await denied((m) => m.update(Deal, 1, { firm: { id: 2 } }));
      await denied((m) => m.update(Deal, 1, { firmId: 2 }));
      await denied((m) =>
        m.save(
          Deal,
          [1, 2].map((id) => ({ id, firmId: 2 })),
        ),
      );
      await denied((m) =>
        m.save(Deal, [
          { id: 40, ownerId: 1, firmId: 2 },
          { id: 1, firmId: 2 },
        ]),
      );
      await denied((m) => m.insert(Deal, { id: 40, ownerId: 1, firm: { id: 2 } }));
    });
  });

  describe('a guild that only its members see', () => {
    test.each<[string, Write]>([
      ['in one save', (m) => m.save(Guild, { name: 'mine', members: [{ userId: 1 }] })],
      [
        'in two saves of one transaction',
        (outer) =>
          outer.transaction(async (m) => {
            const guild = await m.save(Guild, { name: 'mine' });
            await m.save(Member, { userId: 1, guild });
          }),
      ],
      [
        'in two inserts of one transaction',
        (outer) =>
          outer.transaction(async (m) => {
            const { identifiers } = await m.insert(Guild, { name: 'mine' });
            await m.insert(Member, { userId: 1, guild: identifiers[0] });
          }),
      ],
      [
        "through two protected managers in the caller's transaction",
        () =>
          stage.dataSource.transaction(async (m) => {
            const guild = await stage.app.acl.manager(m).save(Guild, { name: 'mine' });
            await stage.app.acl.repository(m.getRepository(Member)).save({ userId: 1, guild });
          }),
      ],
    ])('gets its first member %s', async (_, write) => {
      await as(write);
      expect(await as((m) => m.find(Guild, { relations: { members: true } }))).toMatchObject([
        { name: 'mine', members: [{ userId: 1 }] },
      ]);
    });

    test('cannot be joined by a stranger who has founded another', () =>
      denied((outer) =>
        outer.transaction(async (m) => {
          await m.save(Guild, { name: 'mine' });
          await m.save(Member, { userId: 1, guild: { id: 900 } });
        }),
      ).then(() => undefined));

    test('cannot be joined by another user of the same transaction', async () => {
      await denied((outer) =>
        outer.transaction(async (m) => {
          const { id } = await m.save(Guild, { name: 'mine' });
          await as(() => m.save(Member, { userId: 3, guild: { id } }), { id: 3 });
        }),
      );
    });

    test('is no longer new once its transaction has ended', async () => {
      const runner = stage.dataSource.createQueryRunner();
      const manager = stage.app.acl.manager(runner.manager);
      const outcome = await as(async () => {
        const { id } = await manager.transaction((m) => m.save(Guild, { name: 'left alone' }));
        return outcomeOf(manager.transaction((m) => m.save(Member, { userId: 1, guild: { id } })));
      }).finally(() => runner.release());
      expect(outcome).toBe('denied');
    });
  });

  describe('two relations that share a column', () => {
    const remark = (targetType: string, more: object) => ({ id: 1, targetType, ...more });
    test.each<[string, Write, number]>([
      ['a film, by relation', (m) => m.save(Remark, remark('film', { film: { id: 1 } })), 1],
      ['a film, by key', (m) => m.save(Remark, remark('film', { targetId: 1 })), 1],
      ['a film, in an insert', (m) => m.insert(Remark, remark('film', { targetId: 1 })), 1],
      ['a song, by key', (m) => m.insert(Remark, remark('song', { targetId: 2 })), 2],
    ])('let a remark point at %s', async (title, write, targetId) => {
      if (ON_TYPEORM_0_3_20 && title.endsWith('by relation')) return failsAsPlain(write);
      await as(write);
      expect(await stage.rows('remark')).toMatchObject([{ targetId }]);
    });

    test('let none point at what is hidden or missing in both', async () => {
      await denied((m) => m.save(Remark, remark('film', { targetId: 1 })), { id: 3 });
      await denied((m) => m.insert(Remark, remark('film', { targetId: 9 })));
    });
  });

  test.each(SHAPES)('a table with a composite key may be named %s', async (table, Shape) => {
    const shape = (name: string, more = {}) => ({ page: 1, name, ownerId: 1, ...more });
    await as(async (m) => {
      await m.save(Shape, [shape('a'), shape('b'), shape('c')]);
      await m.save(Shape, [shape('a', { size: 1 }), shape('b', { size: 2 })]);
      await m.upsert(Shape, shape('b', { size: 3 }), ['page', 'name']);
      await m.update(Shape, { name: 'a' }, { ownerId: 1, size: 4 });
      await m.remove(Shape, shape('c') as any);
    });
    await denied((m) => m.save(Shape, shape('a', { ownerId: 2 })));
    expect(await stage.column(table, 'size')).toEqual([4, 3]);
  });

  if (IS_OLD_TYPEORM && name !== 'mariadb') {
    describe('onConflict with SQL', () => {
      const insert = (m: EntityManager, id: number, action: string) =>
        (m.createQueryBuilder().insert().into(Login) as any)
          .values({ id, email: 'new@example.com', ownerId: 1, name: 'new' })
          .onConflict(`("id") ${action}`)
          .execute();
      const update = 'DO UPDATE SET "name" = excluded."name"';

      test("updates one's own row", async () => {
        await as((m) => insert(m, 1, update));
        expect(await stage.column('login', 'name')).toEqual(['new', '']);
      });

      test('inserts a new row, and passes over a conflict', async () => {
        await as((m) => insert(m, 2, 'DO NOTHING'));
        await as((m) => insert(m, 3, update));
        expect(await stage.column('login', 'name')).toEqual(['', '', 'new']);
      });

      test("neither takes another's row nor gives one away", async () => {
        await denied((m) => insert(m, 2, update));
        await denied((m) => insert(m, 1, 'DO UPDATE SET "ownerId" = 2'));
      });
    });
  }

  describe('a forbidden write that meets a unique key is denied', () => {
    const taken = (more: object = {}) => ({ id: 3, email: '2@example.com', ownerId: 2, ...more });
    const fine = () => ({ id: 4, email: '4@example.com', ownerId: 1 });
    test.each<[string, Write]>([
      ['an insert', (m) => m.insert(Login, taken())],
      ['a save', (m) => m.save(Login, taken())],
      ['at the primary key', (m) => m.insert(Login, taken({ id: 2, email: 'new@example.com' }))],
      ['in a batch', (m) => m.insert(Login, [fine(), taken()])],
      ['for a default', (m) => m.insert(Login, taken({ ownerId: undefined }))],
      ['for a value from SQL', (m) => m.insert(Login, taken({ ownerId: () => '1 + 1' }))],
      ['for a hidden target', (m) => m.insert(Login, taken({ ownerId: 1, product: { id: 2 } }))],
      [
        'for another row of the batch',
        (m) => m.insert(Login, [taken({ ownerId: 1 }), { ...fine(), ownerId: 2 }]),
      ],
      ['an upsert on another key', (m) => m.upsert(Login, taken(), ['id'])],
      ['an update', (m) => m.update(Login, 1, { email: '2@example.com', ownerId: 2 })],
      ['in a transaction', (outer) => outer.transaction((m) => m.insert(Login, taken()))],
    ])('%s', async (_, write) => {
      await denied(write);
      if (_ !== 'an update') await denied(write, { id: 1, isGuest: true });
    });

    test('but an allowed one gets the error of the database', async () => {
      const outcome = await outcomeOf(as((m) => m.insert(Login, taken({ ownerId: 1 }))));
      expect(outcome).toMatch(/duplicate|unique/i);
    });
  });

  if (canDefer) {
    describe('a deferred foreign key whose parent comes later', () => {
      const childFirst = (productId: number) => (outer: EntityManager) =>
        outer.transaction(async (m) => {
          await m.insert(Voucher, { id: 1, productId });
          if (productId > 2) await m.insert(Product, { id: productId });
        });

      test('is checked, or refused with the reason', async () => {
        const isMade = await isMadeOrRefused(childFirst(3), /defer/i);
        expect(await stage.column('voucher', 'productId')).toEqual(isMade ? [3] : []);
      });

      test('never comes to point at a hidden row', async () => {
        await expect(as(childFirst(2))).rejects.toThrow(AccessRuleError);
        expect(await stage.rows('voucher')).toEqual([]);
      });
    });
  }

  if (!IS_OLD_TYPEORM) {
    describe('an upsert from a select', () => {
      const copy = (deal: number) => (m: EntityManager) =>
        m
          .createQueryBuilder()
          .insert()
          .into(Login, ['id', 'email', 'ownerId', 'name'])
          .valuesFromSelect((select) =>
            select
              .select('d.id', 'id')
              .addSelect("'new@example.com'", 'email')
              .addSelect(`d.${quoted('ownerId')}`, 'owner')
              .addSelect("'copied'", 'name')
              .from(Deal, 'd')
              .where('d.id = :deal', { deal }),
          )
          .orUpdate(['name'], ['id'])
          .execute();

      test('is checked, or refused with the reason', async () => {
        const isMade = await isMadeOrRefused(copy(1), /select/i);
        expect(await stage.column('login', 'name')).toEqual([isMade ? 'copied' : '', '']);
      });

      test("never changes another's row", async () => {
        await expect(as(copy(2))).rejects.toThrow(AccessRuleError);
        expect(await stage.column('login', 'name')).toEqual(['', '']);
      });
    });
  }

  describe('the statements beyond those of plain TypeORM do not grow with the rows', () => {
    const each = (count: number, values: (id: number) => object) =>
      Array.from({ length: count }, (_, at) => ({ id: at + 1, ...values(at + 1) }));
    const fresh = (count: number) =>
      each(count, (id) => ({ id: id + 50, ownerId: 1, firmId: id % 2 ? 1 : 3 }));
    test.each<[string, (manager: EntityManager, count: number) => Promise<unknown>]>([
      [
        'a save of changed rows',
        (m, n) =>
          m.save(
            Deal,
            each(n, (id) => ({ stage: `${id}` })),
          ),
      ],
      [
        'a save of changed links',
        (m, n) =>
          m.save(
            Deal,
            each(n, () => ({ firm: { id: 3 } })),
          ),
      ],
      ['a save of new rows', (m, n) => m.save(Deal, fresh(n))],
      ['a save of new members', (m, n) => m.save(Firm, { id: 3, deals: each(n, () => ({})) })],
      [
        'a cascade',
        (m, n) =>
          m.save(Cart, { id: 2, items: each(n, (no) => ({ no, qty: 1, gifts: [{ id: 1 }] })) }),
      ],
      [
        'a removal',
        (m, n) =>
          m.remove(
            m.create(
              Deal,
              each(n, () => ({})),
            ),
          ),
      ],
      [
        'a soft removal',
        (m, n) =>
          m.softRemove(
            Deal,
            each(n, () => ({})),
          ),
      ],
      ['an insert', (m, n) => m.insert(Deal, fresh(n))],
      [
        'an upsert',
        (m, n) =>
          m.upsert(
            Deal,
            each(n, () => ({ ownerId: 1, firmId: 3 })),
            ['id'],
          ),
      ],
      [
        'an update',
        (m, n) =>
          m.update(
            Deal,
            each(n, () => ({})).map(({ id }) => id),
            { firmId: 3 },
          ),
      ],
    ])('%s', async (_, write) => {
      let sent = 0;
      stage.subscribe({ beforeQuery: () => void sent++ });
      const count = async (work: () => Promise<unknown>) => {
        await stage.reset();
        const start = sent;
        await work();
        return sent - start;
      };
      const extra = async (rows: number) =>
        (await count(() => as((m) => write(m, rows)))) -
        (await count(() => write(stage.dataSource.manager, rows)));
      expect(await extra(12)).toBe(await extra(4));
    });
  });

  test('a save with transaction: false is still checked as a whole', async () => {
    const options = { transaction: false };
    await denied((m) =>
      m.save(
        Deal,
        [
          { id: 1, stage: 'won' },
          { id: 2, stage: 'closed' },
        ],
        options,
      ),
    );
    await as((m) => m.save(Login, { id: 1, name: 'saved' }, options));
    expect(await stage.column('login', 'name')).toEqual(['saved', '']);
  });

  if (name === 'sqlite') {
    test('a save that takes minutes does not time out waiting for itself', async () => {
      const { setTimeout: wait } = globalThis;
      // A second of any long wait passes in a millisecond, and a statement takes five.
      const clock = jest
        .spyOn(globalThis, 'setTimeout')
        .mockImplementation(((run: () => void, time = 0) =>
          wait(run, time >= 5_000 ? time / 1_000 : time)) as any);
      stage.subscribe({ beforeQuery: () => new Promise((resolve) => wait(resolve, 5)) });
      const deals = Array.from({ length: 20 }, (_, at) => ({ id: at + 1, stage: 'won' }));
      await as((m) => m.save(Deal, deals)).finally(() => clock.mockRestore());
      expect((await stage.column('deal', 'stage')).filter((one) => one === 'won')).toHaveLength(20);
    });
  }
});
