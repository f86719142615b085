import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  type Relation,
} from 'typeorm';
import {
  AccessDenied,
  AccessGranted,
  Association,
  Comparison,
  CompositeExpression,
  Criteria,
  Exists,
  type Expression,
  NullComparison,
  Path,
  Related,
  Subquery,
  WithinTree,
} from 'nestjs-access-rules';
import { DATABASES } from '../support/databases.js';
import { is, useDatabase } from './harness.js';

@Entity()
class Tag {
  @PrimaryColumn() n!: number;
  @ManyToMany(() => Contact, (contact) => contact.tags) contacts!: Contact[];
}

@Entity()
class Account {
  @PrimaryColumn() n!: number;
  @Column('simple-enum', { enum: ['a', 'b'], nullable: true }) tier!: string | null;
  @DeleteDateColumn() deletedAt!: Date;
  @ManyToOne(() => Account) parent!: Relation<Account>;
  @OneToMany(() => Contact, (contact) => contact.account) contacts!: Contact[];
  @OneToOne(() => Contact, (contact) => contact.leads) leader!: Relation<Contact>;
}

@Entity()
class Contact {
  @PrimaryColumn() n!: number;
  @Column('simple-enum', { enum: ['a', 'b', 'c'], nullable: true }) tier!: string | null;
  @ManyToOne(() => Account, (account) => account.contacts) account!: Relation<Account>;
  @OneToOne(() => Account, (account) => account.leader) @JoinColumn() leads!: Relation<Account>;
  @ManyToMany(() => Tag, (tag) => tag.contacts) @JoinTable() tags!: Tag[];
}

const ref = (n: number | null) => (n === null ? null : { n });
const from = (entity: any, alias: string, expression?: Expression, select?: string) => {
  const criteria = new Criteria('ORM', entity, alias);
  return new Subquery(
    entity,
    alias,
    expression ? criteria.andExpression(expression) : criteria,
    select,
  );
};
const all = (...parts: Expression[]) => new CompositeExpression('AND', parts);
const any = (...parts: Expression[]) => new CompositeExpression('OR', parts);
const rules =
  (byEntity: Record<string, Expression>) =>
  ({ entityClass }: Criteria) =>
    byEntity[(entityClass as { name: string }).name];

describe.each(DATABASES)('lookups on %s', (name) => {
  const db = useDatabase(name, [Tag, Account, Contact], async ({ manager }) => {
    await manager.insert(Tag, [{ n: 1 }, { n: 2 }, { n: 3 }]);
    for (const [n, tier, parent] of [
      [1, 'a', null],
      [2, 'b', 1],
      [3, null, 2],
      [4, 'a', null],
    ] as const) {
      await manager.insert(Account, { n, tier, parent: ref(parent)! });
    }
    for (const [n, tier, account, leads, tags] of [
      [1, 'a', 1, 1, [1, 2]],
      [2, 'c', 1, null, [2]],
      [3, 'b', 2, 2, []],
      [4, null, 3, null, [1]],
      [5, 'a', null, null, []],
    ] as const) {
      const row = { n, tier, account: ref(account), leads: ref(leads), tags: tags.map(ref) };
      await manager.save(Contact, row as never);
    }
    await manager.softDelete(Account, 2);
  });
  const contacts = (given: any, alias?: string) => db.visible(Contact, given, alias);
  const accounts = async (given: any) =>
    (await db.query(Account, given).withDeleted().orderBy('row.n').getMany()).map(({ n }) => n);

  test('AccessGranted, AccessDenied, AND and OR', async () => {
    const [a, early] = [is('tier', '=', 'a'), is('n', '<', 3)];
    expect(await contacts(new AccessGranted())).toEqual([1, 2, 3, 4, 5]);
    expect(await contacts(new AccessDenied())).toEqual([]);
    expect(await contacts(all(a, early))).toEqual([1]);
    expect(await contacts(any(a, early))).toEqual([1, 2, 5]);
    expect(await contacts(all(any(a, early), is('n', '>', 1)))).toEqual([2, 5]);
    expect(await contacts(any(a, new AccessDenied()))).toEqual([1, 5]);
    expect(await contacts(any(a, new AccessGranted()))).toEqual([1, 2, 3, 4, 5]);
    expect(await contacts(all(a, new AccessDenied()))).toEqual([]);
    expect(await contacts(any(a, is('tier', '<>', 'a')))).toEqual([1, 2, 3, 5]);
  });

  test('a to-one relation stands for its key', async () => {
    for (const key of [1, '1', { n: 1 }])
      expect(await contacts(is('account', '=', key))).toEqual([1, 2]);
    expect(await contacts(is('account.n', '<>', 1))).toEqual([3, 4]);
    expect(await contacts(new NullComparison(new Path('account')))).toEqual([5]);
    expect(await contacts(is('account', '=', new Path('leads')))).toEqual([1, 3]);
  });

  test('IN and NIN a Subquery, which sees soft-deleted rows and treats NULL as SQL does', async () => {
    const tiered = from(Account, 'a', new NullComparison(new Path('tier'), true), 'n');
    expect(await contacts(is('account', 'IN', tiered))).toEqual([1, 2, 3]);
    expect(await contacts(is('account', 'NIN', tiered))).toEqual([4]);
    const tiers = from(Account, 'a', undefined, 'tier');
    expect(await contacts(is('tier', 'IN', tiers))).toEqual([1, 3, 5]);
    expect(await contacts(is('tier', 'NIN', tiers))).toEqual([]);
    const none = from(Account, 'a', new AccessDenied(), 'n');
    expect(await contacts(is('account', 'IN', none))).toEqual([]);
    expect(await contacts(is('account', 'NIN', none))).toEqual([1, 2, 3, 4, 5]);
  });

  test('a value IN a correlated Subquery', async () => {
    const own = (select: string) =>
      from(Account, 'a', is('n', '=', new Path('account', 'row')), select);
    expect(await contacts(new Comparison('b', 'IN', own('tier')))).toEqual([3]);
    expect(await contacts(new Comparison('2', 'IN', own('parent')))).toEqual([4]);
  });

  test("a Subquery selects the keys of a to-many relation's members", async () => {
    expect(await contacts(is('n', 'IN', from(Tag, 't', is('n', '=', 1), 'contacts')))).toEqual([
      1, 4,
    ]);
    expect(await contacts(is('n', 'IN', from(Account, 'a', is('n', '=', 1), 'contacts')))).toEqual([
      1, 2,
    ]);
  });

  test('no other rule filters a Subquery or Related', async () => {
    for (const Contact of [
      is('account', 'IN', from(Account, 'a', is('tier', '=', 'a'), 'n')),
      new Related('account', is('tier', '=', 'a')),
    ]) {
      expect(await contacts(rules({ Contact, Account: new AccessDenied() }))).toEqual([1, 2]);
    }
  });

  test.each(['row', 'a', 'a_outer', 'acl_1', 'rule_1', 'ACL_2', 'x'.repeat(60)])(
    "Exists correlates through two levels when the caller's alias is %s",
    async (alias) => {
      const sameTier = (not: boolean) => (criteria: Criteria) => {
        const colleague = from(
          Contact,
          'c',
          all(is('account', '=', new Path('n', 'a')), is('n', '<>', new Path('n', criteria.alias))),
        );
        const account = all(
          is('n', '=', new Path('account', criteria.alias)),
          new Exists(colleague),
        );
        return new Exists(from(Account, 'a', account), not);
      };
      expect(await contacts(sameTier(false), alias)).toEqual([1, 2]);
      expect(await contacts(sameTier(true), alias)).toEqual([3, 4, 5]);
    },
  );

  test("a Subquery on the same entity under the caller's alias", async () => {
    const hasEarlier = ({ alias }: Criteria) =>
      new Exists(from(Contact, 'contact', is('n', '<', new Path('n', alias))));
    expect(await contacts(hasEarlier, 'contact')).toEqual([2, 3, 4, 5]);
  });

  test('Association, along every kind of relation, without duplicates', async () => {
    const [account, contact] = [is('n', 'IN', [2, 3]), is('n', '<', 3)];
    const via = (relation: string) => new Association(relation);
    expect(await contacts(rules({ Contact: via('account') }))).toEqual([1, 2, 3, 4]);
    expect(await contacts(rules({ Contact: via('account'), Account: account }))).toEqual([3, 4]);
    expect(await contacts(rules({ Contact: via('leads'), Account: account }))).toEqual([3]);
    expect(await contacts(rules({ Contact: via('tags') }))).toEqual([1, 2, 4]);
    expect(await contacts(rules({ Contact: via('tags'), Tag: is('n', '=', 2) }))).toEqual([1, 2]);
    expect(await accounts(rules({ Account: via('contacts'), Contact: contact }))).toEqual([1]);
    expect(await accounts(rules({ Account: via('leader') }))).toEqual([1, 2]);
    const chain = rules({ Tag: via('contacts'), Contact: via('account'), Account: account });
    expect(await db.visible(Tag, chain)).toEqual([1]);
  });

  test('Association under a permission of its own, also to the same entity', async () => {
    const given = ({ permission }: Criteria) =>
      permission === 'VIEW' ? new Association('parent', 'SHARE') : is('tier', '=', 'b');
    expect(await accounts(given)).toEqual([3]);
  });

  test('Related, and with not', async () => {
    expect(await contacts(new Related('tags', is('n', '>', 0)))).toEqual([1, 2, 4]);
    expect(await contacts(new Related('tags', is('n', '=', 2), true))).toEqual([3, 4, 5]);
    expect(await contacts(new Related('account', is('tier', '<>', 'a')))).toEqual([3]);
    expect(
      await contacts(new Related('account', is('tier', '=', new Path('tier', 'row')))),
    ).toEqual([1, 3]);
    expect(await contacts(new Related('account', new Related('parent', is('n', '=', 1))))).toEqual([
      3,
    ]);
  });

  test('WithinTree', async () => {
    const below = (n: number) =>
      new WithinTree(new Path('account'), from(Account, 'top', is('n', '=', n), 'n'), 'parent');
    expect(await contacts(below(1))).toEqual([1, 2, 3, 4]);
    expect(await contacts(below(2))).toEqual([3, 4]);
    expect(await contacts(below(4))).toEqual([]);
  });

  test('the largest and deepest expressions within the limits run', async () => {
    const wide = Array.from({ length: 10_000 }, (_, index) => is('n', '=', index + 4));
    expect(await contacts(any(...wide))).toEqual([4, 5]);
    let deep: Expression = is('n', '=', 2);
    for (let level = 1; level < 100; level++) {
      deep = level % 2 ? any(deep, is('n', '=', 3)) : all(deep, is('n', '>', 0));
    }
    expect(await contacts(deep)).toEqual([2, 3]);
  });

  describe('refuses before any SQL', () => {
    const nested = (levels: number, wrap: (inner: Expression) => Expression) =>
      Array.from({ length: levels }).reduce<Expression>(wrap, is('n', '=', 1));
    const toItself = (criteria: Criteria) => new Exists(new Subquery(Contact, 'again', criteria));
    class Stranger {}

    test.each<[string, any, RegExp]>([
      [
        'an unknown field',
        is('teir', '=', 'a'),
        /TestRule, for Contact: Contact has no field "teir"/,
      ],
      ["a column's name", is('accountN', '=', 1), /no field "accountN"/],
      ['a field behind a relation', is('account.tier', '=', 'a'), /no field "account.tier"/],
      ['a to-many as a field', is('tags', '=', 1), /"tags". Use Association or Related/],
      ['an unknown field beside AccessGranted', any(new AccessGranted(), is('x', 'IN', [])), /"x"/],
      ['an unknown relation', new Association('acount'), /no relation "acount". It has: account/],
      ['a column as a relation', new Related('tier', new AccessGranted()), /no relation "tier"/],
      ['an unknown alias', is('n', '=', new Path('n', 'elsewhere')), /unknown alias "elsewhere"/],
      [
        'an unknown select',
        is('n', 'IN', from(Tag, 't', undefined, 'id')),
        /Tag has no field "id"/,
      ],
      ['a class that is no entity', new Exists(from(Stranger, 's')), /Stranger is no entity/],
      ['an unknown operator', () => is('n', 'LIKE' as never, 1), /TestRule.*operator "LIKE"/],
      ['undefined', () => is('tier', '=', undefined), /TestRule.*"tier": A value is undefined/],
      ['null in a list', () => is('tier', 'NIN', ['a', null]), /"tier": A value is null/],
      [
        'a loop of Associations',
        rules({ Contact: new Association('account'), Account: new Association('contacts') }),
        /loop: Account.contacts → Contact.account → Account/,
      ],
      ['a Subquery of itself', toItself, /limit of 100 deep/],
      ['101 levels', nested(100, (inner) => all(inner)), /limit of 100 deep/],
      ['100,000 levels', nested(100_000, (inner) => all(inner)), /limit of 100 deep/],
      ['2^90 shared nodes', nested(90, (inner) => any(inner, inner)), /limit of 10000 conditions/],
      ['a list of 500,001', () => is('n', 'IN', new Array(500_001).fill(1)), /limit of 500000/],
    ])('%s', async (_, given, message) => {
      db.statements.length = 0;
      await expect(contacts(given)).rejects.toMatchObject({
        name: 'AccessRuleError',
        message: expect.stringMatching(message),
      });
      expect(db.statements).toEqual([]);
    });
  });
});
