import {
  AccessRule,
  Comparison,
  type Criteria,
  Now,
  Path,
  Previous,
  where,
} from 'nestjs-access-rules';
import {
  Column,
  CreateDateColumn,
  Entity,
  type EntityManager,
  In,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type Relation,
} from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { is, IS_OLD_TYPEORM, useStage } from './support/stage.js';

@Entity()
class Tenant {
  @PrimaryColumn() id!: number;
}

@Entity()
class Post {
  @PrimaryColumn() id!: number;
  @Column({ default: '' }) title!: string;
  @Column({ default: 'draft' }) status!: string;
  @Column() authorId!: number;
  @ManyToOne(() => Tenant) tenant!: Tenant;
  @OneToMany(() => Reply, (reply) => reply.post, { cascade: true }) replies!: Reply[];
}

@Entity()
class Reply {
  @PrimaryColumn() id!: number;
  @Column({ default: '' }) text!: string;
  @Column() authorId!: number;
  @ManyToOne(() => Tenant) tenant!: Tenant;
  @ManyToOne(() => Post, (post) => post.replies) post!: Relation<Post>;
  @CreateDateColumn() createdAt!: Date;
}

@Entity()
class Bid {
  @PrimaryColumn() id!: number;
  @Column() amount!: number;
  @Column({ default: '' }) note!: string;
}

const DRAFTS = 'Only drafts can be edited';
const SUBMIT = 'A draft can only be submitted';
const RISE = 'A bid cannot fall';
const GENERAL = /^Access denied: the rules do not allow/;

@AccessRule({ entityClass: [Post, Reply] })
class TenantRule {
  process(criteria: Criteria) {
    const { id, tenantId } = criteria.user as any;
    criteria.restrict(is('tenant', tenantId));
    if (criteria.permission !== 'VIEW') criteria.andExpression(is('authorId', id));
    if (criteria.permission === 'CREATE')
      criteria.preset('tenant', tenantId).preset('authorId', id);
  }
}

const RULES = [
  TenantRule,
  rule({ entityClass: Post, permission: 'EDIT', message: DRAFTS }, (criteria) =>
    criteria.requireBefore(is('status', 'draft')),
  ),
  rule({ entityClass: Post, permission: 'EDIT', message: SUBMIT }, (criteria) =>
    criteria.requireAfter(where<Post>({ status: In(['draft', 'submitted']) })),
  ),
  rule({ entityClass: Reply, permission: 'EDIT' }, (criteria) =>
    criteria.andExpression(new Comparison(new Path('createdAt'), '>', new Now(-15 * 60))),
  ),
  rule({ entityClass: Bid, permission: 'EDIT', message: RISE }, (criteria) =>
    criteria.requireAfter(new Comparison(new Path('amount'), '>=', new Previous('amount'))),
  ),
];

const ME = { id: 1, tenantId: 1 };
const post = (id: number, status: string, more = {}) => ({
  id,
  status,
  authorId: 1,
  tenantId: 1,
  ...more,
});

type Write = (manager: EntityManager) => Promise<any>;

describe.each(DATABASES)('on %s', (name) => {
  const stage = useStage(name, {
    entities: [Tenant, Post, Reply, Bid],
    rules: RULES,
    rows: {
      tenant: [{ id: 1 }, { id: 2 }],
      post: [
        post(1, 'draft'),
        post(2, 'submitted'),
        post(3, 'submitted', { tenantId: 2 }),
        post(4, 'draft', { tenantId: 2 }),
      ],
      reply: [{ id: 1, authorId: 1, tenantId: 1, postId: 1, createdAt: '2001-01-01 00:00:00' }],
      bid: [1, 2].map((id) => ({ id, amount: id * 10 })),
    },
  });
  const as = (write: Write) => stage.as(write, ME);
  const denied = (write: Write) => stage.denied(write, ME);
  const upsert = (m: EntityManager, entity: any, values: object, columns: string[]) =>
    m
      .createQueryBuilder()
      .insert()
      .into(entity)
      .values(values)
      .orUpdate(columns, ['id'])
      .updateEntity(false)
      .execute();

  const WAYS: [string, (id: number, values: object) => Write][] = [
    ['save', (id, values) => (m) => m.save(Post, { id, ...values })],
    ['upsert', (id, values) => (m) => upsert(m, Post, { id, ...values }, Object.keys(values))],
    ['update', (id, values) => (m) => m.update(Post, id, values)],
  ];

  describe.each(WAYS)('through %s, an author', (way, write) => {
    test('edits a draft and submits it', async () => {
      await as(write(1, { title: 'Better' }));
      await as(write(1, { status: 'submitted' }));
      expect((await stage.rows('post'))[0]).toMatchObject({ title: 'Better', status: 'submitted' });
    });

    test('cannot publish it, and is told why', async () => {
      expect((await denied(write(1, { status: 'published' }))).message).toBe(SUBMIT);
    });

    test.each([{ status: 'draft' }, { title: 'Late' }])(
      'cannot set %j once it is submitted',
      async (values) => {
        const before = await stage.tables();
        if (way === 'update') expect(await as(write(2, values))).toMatchObject({ affected: 0 });
        else expect((await denied(write(2, values))).message).toBe(DRAFTS);
        expect(await stage.tables()).toEqual(before);
      },
    );

    if (way === 'update') return;
    test('hears nothing of a row that they may not see', async () => {
      const [submitted, draft] = [
        await denied(write(3, { title: 'x' })),
        await denied(write(4, { title: 'x' })),
      ];
      expect(submitted.message).toMatch(GENERAL);
      expect({ ...draft, message: draft.message }).toEqual({
        ...submitted,
        message: submitted.message,
      });
    });
  });

  test('a rule without a message gives the general one, and borrows no other', async () => {
    expect((await denied((m) => m.save(Post, { id: 1, authorId: 2 }))).message).toMatch(GENERAL);
  });

  test('a batch with a hidden row tells nothing of it', async () => {
    const batch = (hidden: number) => (m: EntityManager) =>
      m.save(
        Post,
        [hidden, 1].map((id) => ({ id, title: 'x' })),
      );
    expect((await denied(batch(3))).message).toBe((await denied(batch(4))).message);
  });

  describe('an amount may rise but not fall', () => {
    const WRITES: [string, (step: number) => Write][] = [
      ['save', (step) => (m) => m.save(Bid, { id: 1, amount: 10 + step })],
      ['update', (step) => (m) => m.update(Bid, 1, { amount: 10 + step })],
      ['SQL', (step) => (m) => m.update(Bid, 1, { amount: () => `amount + ${step}` })],
      [
        'SQL in a save',
        (step) => (m) => m.save(Bid, { id: 1, amount: (() => `amount + ${step}`) as any }),
      ],
      [
        'a subquery',
        (step) => (m) =>
          m.update(Bid, 1, { amount: () => `(SELECT 9 + MIN(id) + ${step} FROM tenant)` }),
      ],
      ['increment', (step) => (m) => m.increment(Bid, { id: 1 }, 'amount', step)],
      ['decrement', (step) => (m) => m.decrement(Bid, { id: 1 }, 'amount', -step)],
      ['upsert', (step) => (m) => m.upsert(Bid, { id: 1, amount: 10 + step }, ['id'])],
    ];
    test.each(WRITES)('through %s', async (_, write) => {
      expect((await denied(write(-1))).message).toBe(RISE);
      await as(write(1));
      expect(await stage.column('bid', 'amount')).toEqual([11, 20]);
    });

    test('each row is compared with its own amount', async () => {
      await denied((m) => m.update(Bid, [1, 2], { amount: 15 }));
      await denied((m) => m.update(Bid, [1, 2], { amount: () => '30 - amount' }));
      await denied((m) =>
        m.save(Bid, [
          { id: 1, amount: 20 },
          { id: 2, amount: 19 },
        ]),
      );
      await as((m) =>
        m.save(Bid, [
          { id: 1, amount: 12 },
          { id: 2, amount: 20, note: 'same' },
        ]),
      );
      expect(await stage.column('bid', 'amount')).toEqual([12, 20]);
    });

    test('also when its key changes', async () => {
      await denied((m) => m.update(Bid, 2, { id: 3, amount: 15 }));
      await as((m) => m.update(Bid, 2, { id: 3, amount: 25 }));
      expect(await stage.rows('bid')).toMatchObject([{ id: 1 }, { id: 3, amount: 25 }]);
    });

    test('of several bids at once, the highest stands', async () => {
      const amounts = [14, 19, 12, 17, 11, 18];
      await Promise.allSettled(amounts.map((amount) => as((m) => m.update(Bid, 1, { amount }))));
      await Promise.allSettled(
        amounts.map((amount) => as((m) => m.save(Bid, { id: 2, amount: amount + 10 }))),
      );
      expect(await stage.column('bid', 'amount')).toEqual([19, 29]);
    });

    test('a new row has no earlier amount to keep', async () => {
      await as((m) =>
        m.upsert(
          Bid,
          [
            { id: 3, amount: 1 },
            { id: 1, amount: 10 },
          ],
          ['id'],
        ),
      );
      expect(await stage.column('bid', 'amount')).toEqual([10, 20, 1]);
    });
  });

  describe('a new row gets its tenant and author', () => {
    const insert = (m: EntityManager) => m.createQueryBuilder().insert();
    const INSERTS: [string, (rows: any[]) => Write][] = [
      ['save', (rows) => (m) => m.save(Reply, rows)],
      ['save of instances', (rows) => (m) => m.save(m.create(Reply, rows))],
      ['save in chunks', (rows) => (m) => m.save(Reply, rows, { chunk: 1 })],
      ['save without listeners', (rows) => (m) => m.save(Reply, rows, { listeners: false })],
      ['insert', (rows) => (m) => m.insert(Reply, rows)],
      ['upsert', (rows) => (m) => m.upsert(Reply, rows, ['id'])],
      ['orIgnore', (rows) => (m) => insert(m).into(Reply).values(rows).orIgnore().execute()],
      ['an insert by table name', (rows) => (m) => insert(m).into('reply').values(rows).execute()],
      ['a cascade from a new row', (rows) => (m) => m.save(Post, { id: 9, replies: rows })],
      [
        'a cascade from a stored row',
        (rows) => (m) => m.save(Post, { id: 1, replies: [{ id: 1 }, ...rows] }),
      ],
    ];
    const added = async () =>
      (await stage.rows('reply')).slice(1).map(({ authorId, tenantId }) => [authorId, tenantId]);

    test.each(INSERTS)('in %s, unless the caller gives them', async (_, write) => {
      await denied(write([{ id: 2 }, { id: 3, authorId: 2 }]));
      await denied(write([{ id: 2, tenant: { id: 2 } }, { id: 3 }]));
      await as(
        write([
          { id: 2 },
          { id: 3, authorId: 1 },
          { id: 4, tenant: { id: 1 }, authorId: undefined },
        ]),
      );
      expect(await added()).toEqual([
        [1, 1],
        [1, 1],
        [1, 1],
      ]);
    });

    test('in an insert that lists other columns', async () => {
      await as((m) => insert(m).into(Reply, ['id', 'text']).values({ id: 2, text: 'x' }).execute());
      expect(await added()).toEqual([[1, 1]]);
    });

    if (!IS_OLD_TYPEORM) {
      test('in an insert from a select', async () => {
        const ids = (select: any) => select.select('bid.amount').from(Bid, 'bid');
        await as((m) => insert(m).into(Reply, ['id']).valuesFromSelect(ids).execute());
        const all = await stage.rows('reply');
        expect(all.map(({ authorId, tenantId }) => [authorId, tenantId])).toEqual([
          [1, 1],
          [1, 1],
          [1, 1],
        ]);
      });
    }

    test('and the saved object has them', async () => {
      expect(await as((m) => m.save(Reply, { id: 2 }))).toMatchObject({ authorId: 1 });
    });

    test('for the user of each call, also in an object that was denied before', async () => {
      const reply = { id: 2, post: { id: 4 } };
      await denied((m) => m.save(Reply, reply));
      await stage.as((m) => m.save(Reply, reply), { id: 5, tenantId: 2 });
      expect(await added()).toEqual([[5, 2]]);
    });

    test('but a null is not replaced', async () => {
      await expect(as((m) => m.insert(Reply, { id: 2, authorId: null as any }))).rejects.toThrow();
      expect(await added()).toEqual([]);
    });
  });

  test('a reply can be edited for 15 minutes', async () => {
    await as((m) => m.save(Reply, { id: 2 }));
    await as((m) => m.save(Reply, { id: 2, text: 'soon' }));
    await denied((m) => m.save(Reply, { id: 1, text: 'late' }));
    expect(await stage.column('reply', 'text')).toEqual(['', 'soon']);
  });
});
