import { AccessDeniedError, Comparison, Criteria, Path, Subquery } from 'nestjs-access-rules';
import {
  ChildEntity,
  Column,
  Entity,
  type EntityManager,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type Relation,
  TableInheritance,
  VersionColumn,
  ViewColumn,
  ViewEntity,
} from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { is, outcomeOf, useStage } from './support/stage.js';

/** Its only rule is for VIEW. */
@Entity()
class Vault {
  @PrimaryColumn() id!: number;
  @Column({ default: false }) secret!: boolean;
  @Column({ default: '' }) contents!: string;
  @VersionColumn({ default: 1 }) version!: number;
  @OneToMany(() => Memo, (memo) => memo.vault) memos!: Memo[];
}

@Entity()
class Memo {
  @PrimaryColumn() id!: number;
  @Column({ default: '' }) text!: string;
  @Column({ default: false }) locked!: boolean;
  @Column({ type: 'int', nullable: true }) mark!: number | null;
  /** Hidden while the memo is not locked. */
  @Column({ type: 'int', nullable: true }) pin!: number | null;
  @ManyToOne(() => Vault, (vault) => vault.memos) vault!: Relation<Vault> | null;
  @ManyToOne(() => Vault, { lazy: true }) spare!: Promise<Vault | null>;
  @ManyToMany(() => Vault) @JoinTable({ name: 'copy' }) copies!: Vault[];
}

@Entity()
class Task {
  @PrimaryColumn() id!: number;
  @Column() stage!: string;
}

@ViewEntity({ name: 'open_task', expression: "SELECT id FROM task WHERE stage = 'open'" })
class OpenTask {
  @ViewColumn() id!: number;
}

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Account {
  @PrimaryColumn() id!: number;
  @Column() kind!: string;
  @Column({ default: false }) approved!: boolean;
}

@ChildEntity()
class Admin extends Account {}

const RULES = [
  rule({ entityClass: Vault, permission: 'VIEW' }, (criteria) =>
    criteria.andExpression(is('secret', false)),
  ),
  rule({ entityClass: Memo, permission: ['CREATE', 'EDIT'], message: 'It is locked' }, (criteria) =>
    criteria.andExpression(is('locked', false)),
  ),
  rule({ entityClass: Memo, permission: 'VIEW' }, (criteria) =>
    criteria.restrictField('pin', is('locked', true)),
  ),
  rule({ entityClass: Task, permission: 'EDIT' }, (criteria) => {
    const open = new Subquery(OpenTask, 'open', new Criteria('ORM', OpenTask, 'open'), 'id');
    criteria.andExpression(new Comparison(new Path('id'), 'IN', open));
  }),
  rule({ entityClass: Admin }, (criteria) => criteria.andExpression(is('approved', true))),
];

const vaults = (contents: string, version = 77) => [
  { id: 1, secret: false, contents: '', version: 1 },
  { id: 2, secret: true, contents, version },
];
const memos = (pin: number) => [
  { id: 1, locked: false, pin, vaultId: 2, spareId: 2 },
  { id: 2, locked: true, pin: 0, vaultId: null, spareId: null },
];

type Write = (manager: EntityManager) => Promise<any>;

describe.each(DATABASES)('on %s', (name) => {
  const stage = useStage(name, {
    entities: [Vault, Memo, Task, OpenTask, Account, Admin],
    rules: RULES,
    rows: {
      vault: vaults('gold'),
      memo: memos(1234),
      task: [{ id: 1, stage: 'open' }],
      account: [{ id: 1, kind: 'Account' }],
    },
  });
  const { as, denied } = stage;
  const firstMemo = async () => (await stage.rows('memo'))[0];

  describe('the answer is the same whatever a hidden row holds', () => {
    const guess = (m: EntityManager) => m.create(Vault, { id: 2, contents: 'gold' });
    const answerTo = (write: Write) =>
      as(write).catch((error) =>
        error instanceof AccessDeniedError ? error.message : Promise.reject(error),
      );

    test.each<[string, Write]>([
      [
        'a guess beside a row that is read-only',
        (m) => m.save([m.create(Memo, { id: 2, text: 'x' }), guess(m)]),
      ],
      [
        'a guess beside a forbidden link',
        (m) => m.save([m.create(Memo, { id: 1, copies: [{ id: 9 }] }), guess(m)]),
      ],
      [
        'a guess in a later chunk',
        (m) => m.save([m.create(Memo, { id: 2, text: 'x' }), guess(m)], { chunk: 1 }),
      ],
      [
        'an update of an entity, which reads its version back',
        async (m) => {
          const vault = m.create(Vault, { id: 2 });
          const update = m.createQueryBuilder().update(Vault).set({ contents: 'lead' });
          return [await update.whereEntity(vault).execute(), vault];
        },
      ],
    ])('%s', async (_, write) => {
      const answer = await answerTo(write);
      await stage.reset({ vault: vaults('tin', 5) });
      expect(await answerTo(write)).toEqual(answer);
    });
  });

  describe('a key that is no plain value links to no hidden row', () => {
    describe.each<[string, any]>([
      ['a list', [2]],
      ['SQL', () => '2'],
      ['text', '2'],
      ['text with a space', ' 2'],
      ['a fraction', 1.6],
    ])('%s', (_, id) => {
      test.each<[string, Write]>([
        ['in a many-to-many', (m) => m.save(Memo, { id: 3, copies: [{ id }] })],
        ['beside a visible member', (m) => m.save(Memo, { id: 1, copies: [{ id: 1 }, { id }] })],
        ['in a to-one', (m) => m.save(Memo, { id: 3, vault: { id } })],
        [
          'as the parent of a member',
          (m) => m.createQueryBuilder().relation(Vault, 'memos').of({ id }).add(3),
        ],
        [
          'in a relation builder',
          (m) => m.createQueryBuilder().relation(Memo, 'copies').of(1).add({ id }),
        ],
      ])('%s', async (_, write) => {
        await stage.dataSource.manager.insert(Memo, { id: 3 });
        await outcomeOf(as(write));
        expect(await stage.column('copy', 'vaultId')).not.toContain(2);
        expect((await stage.rows('memo'))[2].vaultId).not.toBe(2);
      });
    });
  });

  test.each<[string, (mark: any) => Write]>([
    ['a save', (mark) => (m) => m.save(Memo, { id: 1, mark })],
    ['an update', (mark) => (m) => m.update(Memo, 1, { mark })],
  ])('an object in place of a number reads no hidden value in %s', async (_, write) => {
    const marks: unknown[] = [];
    for (const pin of [1234, 4321]) {
      for (const mark of [{ pin: 1234 }, { toSqlString: () => 'pin' }]) {
        await stage.reset({ memo: memos(pin) });
        await outcomeOf(as(write(mark)));
        marks.push((await firstMemo()).mark);
      }
    }
    expect(marks.slice(2)).toEqual(marks.slice(0, 2));
  });

  test('a hidden link survives a listener that reads its lazy relation', async () => {
    const seen: unknown[] = [];
    stage.subscribe({ beforeUpdate: async ({ entity }) => void seen.push(await entity!.spare) });
    await as(async (m) =>
      m.save(Object.assign(await m.findOneByOrFail(Memo, { id: 1 }), { text: 'x' })),
    );
    expect(seen).toEqual([null]);
    expect(await firstMemo()).toMatchObject({ text: 'x', spareId: 2 });
  });

  test('a hidden link survives an upsert of the loaded object', async () => {
    await as(async (m) => {
      const memo = await m.findOneOrFail(Memo, { where: { id: 1 }, relations: { vault: true } });
      await m.upsert(Memo, { ...memo, text: 'x' } as any, ['id']);
    });
    expect(await firstMemo()).toMatchObject({ text: 'x', pin: 1234, vaultId: 2 });
  });

  describe.each<[string, (entity: any, values: object) => Write]>([
    ['a save', (entity, values) => (m) => m.save(entity, { id: 1, ...values })],
    ['an update', (entity, values) => (m) => m.update(entity, 1, values)],
  ])('%s is judged afterwards', (way, write) => {
    test('by a rule that reads the row through a view', async () => {
      await denied(write(Task, { stage: 'closed' }));
    });

    if (way === 'a save') return;
    test('by the rule of the class that the row has become', async () => {
      await denied(write(Account, { kind: 'Admin' }));
    });
  });
});
