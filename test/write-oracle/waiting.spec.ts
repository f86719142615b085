import { Comparison, Path } from 'nestjs-access-rules';
import type { DataSource, EntityManager } from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES, SERVER_DATABASES } from '../support/databases.js';
import { Cart, Deal, Firm, Item, Login, Product, SHOP } from './support/shop.js';
import { outcomeOf, unlessHung, useStage } from './support/stage.js';

type Write = (manager: EntityManager, id: number) => Promise<unknown>;

const SUBQUERY = 'id = :id AND id IN (SELECT id FROM deal) AND EXISTS (SELECT 1 FROM product)';

const onServers = SERVER_DATABASES.length > 0 ? describe.each(SERVER_DATABASES) : () => {};

onServers('on %s', (name) => {
  describe.each([
    [10, 30],
    [1, 3],
  ])('under a rule that queries the database, a pool of %i serves %i requests', (size, count) => {
    let lookups = 0;
    const stage = useStage(name, {
      ...SHOP,
      options: { poolSize: size },
      rules: [
        ...SHOP.rules,
        rule({ entityClass: [Deal, Firm, Product, Login], priority: -1 }, async (criteria) => {
          lookups++;
          const [{ least }] = await stage.dataSource.query('SELECT MIN(id) AS least FROM cart');
          criteria.restrict(new Comparison(new Path('id'), '>=', least));
        }),
      ],
    });
    const loadAndSave =
      (permission?: string, options?: object): Write =>
      async (manager, id) => {
        const find = { where: { id }, relations: { firm: true } };
        const deal = await stage.under(permission, options as any).findOneOrFail(Deal, find);
        await manager.save(Object.assign(deal, { stage: `won ${lookups}` }));
      };
    const withSubquery =
      (start: (builder: any) => any): Write =>
      (manager, id) =>
        start(manager.createQueryBuilder()).where(SUBQUERY, { id }).execute();
    const update = withSubquery((builder) => builder.update(Deal).set({ stage: 'won' }));

    test.each<[string, Write, object?]>(
      [
        ['a load under EDIT with a relation, and a save', loadAndSave('EDIT')],
        ['a load under a permission of its own, and a save', loadAndSave('REVIEW')],
        ['a load with options, and a save', loadAndSave(undefined, { purpose: 'export' })],
        ['an update with a subquery', update],
        ['the same with a beforeUpdate subscriber', update, { beforeUpdate() {} }],
        [
          'a soft delete with a subquery and subscribers',
          withSubquery((builder) => builder.softDelete().from(Deal)),
          { beforeSoftRemove() {}, beforeInsert() {} },
        ],
        [
          'an insert with a subquery and a subscriber',
          (m, id) =>
            m.insert(Deal, {
              id: 100 + id,
              ownerId: () => '(SELECT MIN(id) FROM product)',
            }),
          { beforeInsert() {} },
        ],
        [
          'an update to which a subscriber adds a link',
          (m, id) => m.update(Deal, id, { stage: 'won' }),
          { beforeUpdate: ({ entity }: any) => void (entity.firm = { id: 3 }) },
        ],
        [
          'a save to which a subscriber adds a link',
          (m, id) => m.save(Deal, { id, stage: 'won' }),
          { beforeUpdate: ({ entity }: any) => void (entity.firmId = 3) },
        ],
        [
          'an update to which a subscriber adds a subquery',
          (m, id) => m.update(Deal, id, { stage: 'won' }),
          {
            beforeUpdate: ({ entity }: any) =>
              void (entity.ownerId = () => '(SELECT MIN(id) FROM product)'),
          },
        ],
        [
          'a cascade',
          (m, id) => m.save(Cart, { id: 100 + id, items: [{ no: 1, qty: 1, gifts: [{ id: 1 }] }] }),
        ],
        [
          'a save that leaves a hidden link',
          (m) => m.save(Item, { cartId: 1, no: 1, product: null }),
        ],
        ['an upsert', (m, id) => m.upsert(Deal, { id, ownerId: 1, firmId: 3 }, ['id'])],
        [
          'a relation builder',
          (m, id) => m.createQueryBuilder().relation(Firm, 'deals').of(3).add(id),
        ],
        ['a soft removal', (m, id) => m.softRemove(Deal, { id })],
      ].map(([title, write, subscriber]) => [title, write, subscriber] as any),
    )('%s', async (_, write, subscriber) => {
      if (subscriber) stage.subscribe(subscriber);
      const deals = Array.from({ length: count }, (_, at) => ({
        id: at + 1,
        ownerId: 1,
        firmId: 1,
      }));
      await stage.reset({ deal: deals });
      lookups = 0;
      const requests = deals.map(({ id }) => outcomeOf(stage.as((manager) => write(manager, id))));
      const outcomes = await unlessHung(Promise.all(requests)).catch(async (error) => {
        await reconnect(stage.dataSource);
        throw error;
      });
      expect(outcomes).toEqual(deals.map(() => 'done'));
      expect(lookups).toBeGreaterThanOrEqual(count);
    });
  });
});

/** Leaves a drained pool behind, so that the next test can run. */
async function reconnect(dataSource: DataSource) {
  await dataSource.destroy();
  await dataSource.initialize();
}

describe.each(DATABASES)(
  'on %s, a subscriber stamps the row through another connection',
  (name) => {
    const stage = useStage(name, SHOP);
    const impatience = {
      postgres: "SET lock_timeout = '3s'",
      mariadb: 'SET innodb_lock_wait_timeout = 3',
      sqlite: 'SELECT 1',
    }[name];

    async function stamp() {
      const runner = stage.dataSource.createQueryRunner();
      try {
        await runner.query(impatience);
        await runner.query("UPDATE deal SET stage = 'stamped' WHERE id IN (1, 40)");
      } finally {
        await runner.release();
      }
    }

    const deal = () => ({ id: 40, ownerId: 1, firmId: 3 });
    test.each<[string, string, Write]>([
      ['beforeSoftRemove', 'softRemove', (m) => m.softRemove(Deal, { id: 1 })],
      ['beforeSoftRemove', 'softDelete', (m) => m.softDelete(Deal, 1)],
      ['afterSoftRemove', 'softDelete', (m) => m.softDelete(Deal, 1)],
      ['beforeRemove', 'remove', (m) => m.remove(m.create(Deal, { id: 1 }))],
      ['afterRemove', 'delete', (m) => m.delete(Deal, 1)],
      ['beforeUpdate', 'save', (m) => m.save(Deal, { id: 1, firmId: 3 })],
      ['beforeUpdate', 'update', (m) => m.update(Deal, 1, { firmId: 3 })],
      ['afterUpdate', 'update of a link', (m) => m.update(Deal, 1, { firmId: 3 })],
      ['afterUpdate', 'update of a ruled column', (m) => m.update(Deal, 1, { stage: 'won' })],
      ['afterInsert', 'insert', (m) => m.insert(Deal, deal())],
      ['afterInsert', 'upsert', (m) => m.upsert(Deal, { ...deal(), id: 1 }, ['id'])],
    ])('%s of %s', async (event, _, write) => {
      stage.subscribe({ [event]: stamp });
      stage.subscribe({ beforeUpdate() {}, beforeInsert() {} });
      const rows = async () =>
        (await stage.rows('deal')).map((row) => ({ ...row, deletedAt: !!row.deletedAt }));
      await write(stage.dataSource.manager, 1);
      const plain = await rows();
      await stage.reset();
      await unlessHung(stage.as((manager) => write(manager, 1)));
      expect(await rows()).toEqual(plain);
    });
  },
);
