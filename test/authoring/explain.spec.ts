import {
  AccessDenied,
  AccessGranted,
  AccessRule,
  AccessRuleError,
  Association,
  AuthorizationChecker,
  where,
} from 'nestjs-access-rules';
import fc from 'fast-check';
import {
  ChildEntity,
  Column,
  DataSource,
  Entity,
  In,
  ManyToOne,
  PrimaryColumn,
  TableInheritance,
} from 'typeorm';
import { rule, startApp, type TestApp } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';

@Entity()
class Account {
  @PrimaryColumn() id!: number;
  @Column() tier!: string;
}

@Entity()
class Contact {
  @PrimaryColumn() id!: number;
  @Column({ type: 'varchar', nullable: true }) source!: string | null;
  @Column() tenant!: number;
  @ManyToOne(() => Account) account!: Account;
}

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Paper {
  @PrimaryColumn() id!: number;
}
@ChildEntity()
class Invoice extends Paper {}

@AccessRule({ entityClass: Contact, priority: -4 })
class Weekend {
  isApplicable() {
    return false;
  }
  process() {}
}

const deny = (criteria: any) => criteria.andExpression(new AccessDenied());
const onContact = (priority: number, match = {}) => ({ entityClass: Contact, priority, ...match });
const RULES = [
  rule(onContact(4), (c) => c.restrict(where({ tenant: (c.user as any).tenant })), 'Tenant'),
  rule(onContact(3), (c) => c.andExpression(where({ source: 'call' })), 'Calls'),
  rule(
    onContact(2),
    async (c) => (await c).andExpression(new Association('account')),
    'ViaAccount',
  ),
  rule(onContact(1), (c) => c.orExpression(where({ id: In([4, 5]) })), 'Shared'),
  rule(onContact(0), () => {}, 'Idle'),
  rule(onContact(-1, { permission: 'EDIT' }), deny, 'ReadOnly'),
  rule(onContact(-2, { type: 'search' }), deny, 'NoSearch'),
  rule(onContact(-3, { options: { strict: true } }), deny, 'Strict'),
  Weekend,
  rule(
    { entityClass: Account, priority: -5 },
    (c) => c.andExpression(where({ tier: 'a' })),
    'Tier',
  ),
  rule({ entityClass: Invoice, priority: -6 }, deny, 'NoInvoices'),
];

describe.each(DATABASES)('on %s', (name) => {
  let db: TestDatabase;
  let app: TestApp;
  let checker: AuthorizationChecker;
  const start = (rules: any[]) =>
    startApp([...rules, { provide: DataSource, useValue: db.dataSource }]);

  beforeAll(async () => {
    db = await openDatabase(name, [Account, Contact, Paper, Invoice]);
    const { manager } = db.dataSource;
    await manager.insert(Account, [
      { id: 1, tier: 'a' },
      { id: 2, tier: 'b' },
    ]);
    await manager.insert(Contact, [
      { id: 1, source: 'call', tenant: 7, account: { id: 1 } },
      { id: 2, source: null, tenant: 7, account: { id: 1 } },
      { id: 3, source: 'call', tenant: 7, account: { id: 2 } },
      { id: 4, source: 'web', tenant: 7, account: { id: 2 } },
      { id: 5, source: 'web', tenant: 8, account: { id: 2 } },
    ]);
    await manager.save([manager.create(Paper, { id: 1 }), manager.create(Invoice, { id: 2 })]);
    app = await start(RULES);
    checker = app.module.get(AuthorizationChecker);
  });
  afterAll(() => db?.close());

  const asUser = <T>(work: () => T) => app.context.run({ tenant: 7 }, work);
  const contacts = () => db.dataSource.createQueryBuilder(Contact, 'contact');
  const protect = (builder: any, ...rest: any[]) => asUser(() => app.acl.apply(builder, ...rest));

  describe('acl.explain', () => {
    test('tells of each rule whether it ran, why not, and what it added', async () => {
      const { aliases, text } = await app.acl.explain(protect(contacts()));
      const turns = aliases[0].rules.map(({ name, ran, skippedBy, changes }) => [
        name,
        ran || skippedBy,
        ...changes.map(({ method, condition }) => `${method} ${condition}`),
      ]);
      expect(turns).toEqual([
        ['Tenant', true, 'restrict tenant = 7'],
        ['Calls', true, "andExpression source = 'call'"],
        ['ViaAccount', true, 'andExpression account passes its own rules'],
        ['Shared', true, 'orExpression id IN [ 4, 5 ]'],
        ['Idle', true],
        ['ReadOnly', 'permission'],
        ['NoSearch', 'type'],
        ['Strict', 'options.strict'],
        ['Weekend', 'isApplicable'],
        ['Tier', 'entityClass'],
        ['NoInvoices', 'entityClass'],
      ]);
      expect(text).toContain('Strict did not run: the option strict does not match');
      expect(text).toContain('account (Account, VIEW, an Association of contact)\n  Tier ran');
    });

    test('covers joins, subqueries, Associations and inherited types', async () => {
      const builder = contacts()
        .leftJoin('contact.account', 'firm')
        .where('contact.id IN (SELECT p.id FROM paper p)');
      const { aliases } = await app.acl.explain(protect(builder));
      const summary = aliases.map((alias) => [
        `${alias.alias} ${alias.entity}`,
        [alias.isRoot, alias.relation, alias.associatedWith, alias.condition],
      ]);
      expect(summary).toHaveLength(5);
      expect(Object.fromEntries(summary)).toEqual({
        'contact Contact': [true, undefined, undefined, expect.stringMatching(/AND tenant = 7$/)],
        'firm Account': [false, 'Contact.account', undefined, "tier = 'a'"],
        'account Account': [false, undefined, 'contact', "tier = 'a'"],
        'p Paper': [false, undefined, undefined, undefined],
        'p Invoice': [false, undefined, undefined, 'no row'],
      });
    });

    test('gives SQL that finds the rows, and neither runs nor changes the builder', async () => {
      const builder = protect(
        contacts().select('contact.id', 'id').where('contact.id < :n', { n: 9 }).orderBy('id'),
      );
      const before = (await app.acl.prepare(builder)).getQuery();
      const { logger } = db.dataSource;
      const { logQuery } = logger;
      const sent: string[] = [];
      logger.logQuery = (sql) => void sent.push(sql);
      const { sql, parameters } = await app.acl
        .explain(builder)
        .finally(() => (logger.logQuery = logQuery));
      expect(sent).toEqual([]);
      expect(builder.getQuery()).toBe(before);
      expect(await db.dataSource.query(sql, [...parameters])).toEqual([{ id: 1 }, { id: 4 }]);
      expect(await builder.getRawMany()).toEqual([{ id: 1 }, { id: 4 }]);
    });

    test('names the option that left an alias unchecked', async () => {
      const builder = contacts().leftJoin('contact.account', 'firm');
      const options = { checkRootEntity: false, checkRelations: false };
      const { aliases } = await app.acl.explain(protect(builder, 'VIEW', options));
      expect(aliases.map(({ alias, uncheckedBy }) => [alias, uncheckedBy])).toEqual([
        ['contact', 'checkRootEntity'],
        ['firm', 'checkRelations'],
      ]);
    });

    test('shows each of two protections', async () => {
      const { aliases } = await app.acl.explain(protect(protect(contacts()), 'EDIT'));
      const roots = aliases.filter(({ isRoot }) => isRoot);
      expect(roots.map(({ permission }) => permission)).toEqual(['VIEW', 'EDIT']);
    });

    test.each<[string, string, (builder: any) => any]>([
      ['an update', 'EDIT', (builder) => builder.update().set({ source: 'x' })],
      ['a delete', 'DELETE', (builder) => builder.delete()],
      ['an insert', 'CREATE', (builder) => builder.insert().values({ id: 9, tenant: 7 })],
    ])('explains %s without making it', async (_title, permission, change) => {
      const before = await contacts().orderBy('id').getMany();
      const { aliases } = await app.acl.explain(protect(change(contacts())));
      expect(aliases[0]).toMatchObject({ entity: 'Contact', permission, isRoot: true });
      expect(await contacts().orderBy('id').getMany()).toEqual(before);
    });

    test('says when a builder is not protected, and refuses what is no builder', async () => {
      const asSystem = app.context.runAsSystem(() => app.acl.apply(contacts()));
      for (const builder of [contacts(), asSystem]) {
        expect(await app.acl.explain(builder)).toMatchObject({
          isProtected: false,
          aliases: [],
          text: expect.stringMatching(/^Not protected/),
        });
      }
      await expect(app.acl.explain({} as any)).rejects.toThrow(AccessRuleError);
    });
  });

  describe('checker.explain', () => {
    const contact = (id: number) => Object.assign(new Contact(), { id, source: 'call', tenant: 7 });

    test.each([
      [1, 'VIEW', []],
      [2, 'VIEW', ['Calls', 'Shared']],
      [3, 'VIEW', ['ViaAccount', 'Shared']],
      [4, 'VIEW', []],
      [5, 'VIEW', ['Tenant']],
      [4, 'EDIT', ['ReadOnly']],
    ])('judges the stored row %i for %s', async (id, permission, failedRules) => {
      expect(await asUser(() => checker.explain(permission, contact(id)))).toMatchObject({
        isGranted: failedRules.length === 0,
        isStored: true,
        failedRules,
      });
    });

    test('takes the class of the stored row', async () => {
      const paper = Object.assign(new Paper(), { id: 2 });
      expect(await asUser(() => checker.explain('VIEW', paper))).toMatchObject({
        entity: 'Invoice',
        failedRules: ['NoInvoices'],
      });
    });

    test("looks inside the manager's transaction, and refuses an object with no key", async () => {
      const runner = db.dataSource.createQueryRunner();
      await runner.startTransaction();
      try {
        const { manager } = runner;
        await manager.update(Contact, 1, { tenant: 8 });
        const explanation = await asUser(() => checker.explain('VIEW', contact(1), { manager }));
        expect(explanation.failedRules).toEqual(['Tenant']);
      } finally {
        await runner.rollbackTransaction();
        await runner.release();
      }
      await expect(checker.explain('VIEW', new Contact())).rejects.toThrow(/no primary key/);
    });

    test('agrees with isGranted on a missing row, and as system', async () => {
      for (const run of [asUser, (work: any) => app.context.runAsSystem(work)]) {
        for (const id of [5, 99]) {
          expect(await run(() => checker.explain('VIEW', contact(id)))).toMatchObject({
            isGranted: await run(() => checker.isGranted('VIEW', contact(id))),
            isStored: id === 5,
          });
        }
      }
    });

    test('blames some rule for each denial, and only rules with a condition that fails', async () => {
      const steps = [0, 1, 2, 3].map((step) =>
        rule(
          onContact(-step),
          (criteria: any) => {
            const [method, holds] = criteria.user[step];
            criteria[method](holds ? new AccessGranted() : where({ source: 'web' }));
          },
          `${step}`,
        ),
      );
      const { module, context } = await start(steps);
      const own = module.get(AuthorizationChecker);
      const call = fc.tuple(
        fc.constantFrom('andExpression', 'orExpression', 'setExpression', 'restrict'),
        fc.boolean(),
      );
      const property = fc.asyncProperty(fc.tuple(call, call, call, call), (calls) =>
        context.run(calls, async () => {
          const { isGranted, failedRules } = await own.explain('VIEW', contact(2));
          expect(isGranted).toBe(await own.isGranted('VIEW', contact(2)));
          expect(failedRules.length === 0).toBe(isGranted);
          expect(failedRules.filter((step) => calls[+step][1])).toEqual([]);
          const mended = calls.map(([method, holds], step) => [
            method,
            holds || failedRules.includes(`${step}`),
          ]);
          expect(await context.run(mended, () => own.isGranted('VIEW', contact(2)))).toBe(true);
        }),
      );
      await fc.assert(property, { seed: 6, numRuns: 100 });
    });
  });
});
