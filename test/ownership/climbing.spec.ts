import fc from 'fast-check';
import {
  Association,
  AuthorizationChecker,
  Comparison,
  Criteria,
  Exists,
  type Expression,
  Path,
  Related,
  Subquery,
  WithinTree,
} from 'nestjs-access-rules';
import { Column, Entity, In, JoinColumn, ManyToOne, PrimaryColumn } from 'typeorm';
import { rule, startApp, type TestApp } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';
import {
  Budget,
  Contact,
  CONTACTS,
  ENTITIES,
  idsOf,
  Note,
  seed,
  startOwnership,
  Unit,
  User,
  USERS,
} from './fixture.js';
import { expectedIds } from './oracle.js';

const DEEP = { id: 2, organizationId: 1, level: 'DEEP' };

/** The direction of each walk in a statement. */
const walksIn = (sql: string) =>
  [...sql.matchAll(/(EXISTS \()?WITH RECURSIVE/g)].map(([, exists]) => (exists ? 'up' : 'down'));

describe.each(DATABASES)('climbing the unit tree on %s', (name) => {
  const up = name === 'mariadb' ? 'down' : 'up';
  let db: TestDatabase;
  let app: TestApp;
  let sent: string[] = [];
  beforeAll(async () => {
    db = await openDatabase(name, ENTITIES);
    await seed(db.dataSource);
    app = await startOwnership(db.dataSource);
    db.dataSource.logger.logQuery = (sql) => void sent.push(sql);
  });
  afterAll(() => db.close());

  const as = async (user: object, work: (manager: any) => Promise<any>) => {
    sent = [];
    const result = await app.context.run(user, () => work(app.acl.manager(db.dataSource.manager)));
    return { result, walks: walksIn(sent.join(';')) };
  };
  const select = (entity: any, user: object, options?: object, shape = (builder: any) => builder) =>
    as(user, async () => {
      const builder = db.dataSource.createQueryBuilder(entity, 'e');
      return idsOf(await shape(app.acl.apply(builder, 'VIEW', { ...options })).getMany());
    });

  test('climbTrees gives every user the same rows', async () => {
    for (const { id } of USERS) {
      for (const organizationId of [1, 2]) {
        for (const entity of [Contact, Note, Budget, User, Unit]) {
          const user = { id, organizationId, level: 'DEEP' };
          expect(await select(entity, user, { climbTrees: true })).toEqual({
            result: expectedIds(entity.name, user),
            walks: [up],
          });
        }
      }
    }
  });

  const all = expectedIds('Contact', DEEP);
  const hundred = Array.from({ length: 100 }, (_, index) => 1031 + index).join();
  test.each<[string, string, number[]]>([
    ['e.id = :id', up, [1041]],
    ['e.id = 1011', up, []],
    ["e.title = '' AND ((e.id IN (1011, :id)) AND 1 = 1)", up, [1041]],
    [`e.id IN (${hundred})`, up, [1031, 1041]],
    [`e.id IN (${hundred}, 1)`, 'down', [1031, 1041]],
    ['e.id IN (:...ids)', 'down', [1041]],
    ['e.id IN (SELECT :id + 0)', 'down', [1041]],
    ["e.id = :id OR e.title = ''", 'down', all],
    ["e.id = :id AND e.title = 'x' OR 1 = 1", 'down', all],
    ['NOT (e.id = :id)', 'down', [1021, 1031]],
    ['e.id = e.id', 'down', all],
    ['e.id = 1041 + e.id - e.id', 'down', [1041]],
    ['e.id <> :id', 'down', [1021, 1031]],
    ['e.owner = 4', 'down', [1041]],
    ['CASE WHEN 1 = 1 AND e.id = 1 AND 1 = 1 THEN 0 ELSE 1 END = 1', 'down', all],
  ])('condition %# goes the expected way', async (condition, walk, result) => {
    const where = (builder: any) => builder.where(condition, { id: 1041, ids: [1041] });
    expect(await select(Contact, DEEP, {}, where)).toEqual({ result, walks: [walk] });
    expect(await select(Contact, DEEP, { climbTrees: false }, where)).toEqual({
      result,
      walks: ['down'],
    });
  });

  test('a named row climbs for its to-one joins, and not for its to-many joins', async () => {
    const joined = (relation: string, id: number) => (builder: any) =>
      builder.innerJoin(`e.${relation}`, 'other').where({ id });
    expect(await select(Contact, DEEP, {}, joined('reviewer', 1041))).toEqual({
      result: [],
      walks: [up, up],
    });
    expect(await select(User, DEEP, {}, joined('contacts', 4))).toEqual({
      result: [4],
      walks: ['down', up],
    });
  });

  test('findOneBy and isGranted climb, and agree with the list', async () => {
    const checker = app.module.get(AuthorizationChecker);
    for (const { id } of CONTACTS) {
      const result = all.includes(id);
      const object = db.dataSource.manager.create(Contact, { id });
      const finding = async (manager: any) => !!(await manager.findOneBy(Contact, { id }));
      expect(await as(DEEP, finding)).toEqual({ result, walks: [up] });
      expect(await as(DEEP, () => checker.isGranted('VIEW', object))).toEqual({
        result,
        walks: [up],
      });
    }
  });

  test('writes by key climb', async () => {
    const writes: ((manager: any) => Promise<unknown>)[] = [
      (manager) => manager.save(Contact, { id: 1, owner: { id: 4 }, organization: { id: 1 } }),
      (manager) => manager.save(Contact, { id: 1, owner: { id: 3 }, reviewer: { id: 4 } }),
      (manager) => manager.update(Contact, { id: In([1, 1011]) }, { title: 'changed' }),
    ];
    for (const write of writes)
      expect(new Set((await as(DEEP, write)).walks)).toEqual(new Set([up]));
    expect(idsOf(await db.dataSource.manager.findBy(Contact, { title: 'changed' }))).toEqual([1]);
    const { result, walks } = await as(DEEP, (manager) => manager.delete(Contact, [1, 1011]));
    expect([result.affected, walks]).toEqual([1, [up]]);
    expect(await db.dataSource.manager.count(Contact)).toBe(CONTACTS.length);
  });

  test('climbTrees must be true or false', async () => {
    await expect(select(Contact, DEEP, { climbTrees: 'yes' })).rejects.toThrow(/climbTrees must/);
  });
});

describe.each(DATABASES)('WithinTree in random graphs, on %s', (name) => {
  let db: TestDatabase;
  beforeAll(async () => {
    db = await openDatabase(name, ENTITIES);
    await seed(db.dataSource);
    // Without statistics PostgreSQL takes each table for a large one, and compiles every query.
    if (name === 'postgres') await db.dataSource.query('ANALYZE');
  });
  afterAll(() => db.close());

  const from = (entity: any, alias: string, where: Expression, select?: string) =>
    new Subquery(entity, alias, new Criteria('ORM', entity, alias).andExpression(where), select);
  const among = (field: string, list: unknown, operator: 'IN' | 'NIN' = 'IN') =>
    new Comparison(new Path(field), operator, list);

  test.each([true, false])(
    'roots that refer to an outer row, climbTrees %s',
    async (climbTrees) => {
      const parent = from(
        Unit,
        'top',
        new Comparison(new Path('id'), '=', new Path('parent', 'u')),
        'id',
      );
      const withParent = from(Unit, 'u', new WithinTree(new Path('id'), parent, 'parent'), 'id');
      const { acl, context } = await startOwnership(db.dataSource, {}, [
        rule({ entityClass: Budget }, (criteria) =>
          criteria.andExpression(among('unit', withParent)),
        ),
      ]);
      const budgets = () => db.dataSource.createQueryBuilder(Budget, 'e');
      const found = context.run({ id: 1, level: 'SYSTEM' }, async () =>
        idsOf(await acl.apply(budgets(), 'VIEW', { climbTrees }).getMany()),
      );
      if (name === 'mariadb') return expect(found).rejects.toThrow(/cannot refer to an outer row/);
      const expected = await budgets()
        .innerJoin('e.unit', 'u')
        .innerJoin('u.parent', 'p')
        .getMany();
      expect(expected).not.toEqual([]);
      expect(await found).toEqual(idsOf(expected));
    },
  );

  test('both directions agree with a walk in memory', async () => {
    let expression: Expression;
    let within: (field: string) => Expression;
    const { acl, context } = await startOwnership(db.dataSource, {}, [
      rule({ entityClass: Budget }, (criteria) => criteria.andExpression(expression)),
      rule({ entityClass: Unit }, (criteria) => criteria.andExpression(within('id'))),
    ]);
    const { manager } = db.dataSource;
    const budgets = await manager.find(Budget, { relations: { unit: true } });
    const unit = fc.integer({ min: 1, max: 9 });
    const graph = fc.array(fc.option(unit), { minLength: 9, maxLength: 9 });

    const agree = async (parents: (number | null)[], roots: number[]) => {
      for (const [index, id] of parents.entries())
        await manager.update(Unit, index + 1, { parent: id ? { id } : null });
      const reached = new Set<number | null | undefined>(roots);
      for (const node of reached)
        parents.forEach((parent, index) => parent === node && reached.add(index + 1));
      const tops = from(Unit, 'top', among('id', roots), 'id');
      within = (field) => new WithinTree(new Path(field), tops, 'parent');
      const units = (select: string) => from(Unit, 'u', within('id'), select);
      const isInside = (id?: number) => reached.has(id);

      const shapes: [Expression, (unit?: number) => boolean][] = [
        [within('unit'), isInside],
        [new Association('unit'), isInside],
        [new Related('unit', within('id'), true), (id) => !isInside(id)],
        [new Related('unit', within('parent')), (id) => !!id && reached.has(parents[id - 1])],
        [among('unit', units('id')), isInside],
        [among('unit', units('id'), 'NIN'), (id) => roots.length === 0 || (!!id && !isInside(id))],
        [
          among('unit', units('parent')),
          (id) => parents.some((parent, index) => parent === id && isInside(index + 1)),
        ],
        [
          among('unit', from(Unit, 'u', within('parent'), 'id')),
          (id) => !!id && reached.has(parents[id - 1]),
        ],
        [new WithinTree(new Path('unit'), units('id'), 'parent'), isInside],
        [new Exists(from(Unit, 'u', within('id'))), () => roots.length > 0],
      ];
      for (const [shape, passes] of shapes) {
        expression = shape;
        for (const climbTrees of [true, false]) {
          const builder = manager.createQueryBuilder(Budget, 'e');
          expect(idsOf(await acl.apply(builder, 'VIEW', { climbTrees }).getMany())).toEqual(
            idsOf(budgets.filter((budget) => passes(budget.unit?.id))),
          );
        }
      }
    };
    const property = fc.asyncProperty(graph, fc.array(unit, { maxLength: 3 }), agree);
    await context.run({ id: 1, level: 'SYSTEM' }, () =>
      fc.assert(property, { seed: 4, numRuns: 40 }),
    );
  });
});

test.each([true, false])(
  'roots of another column than the parent refers to are refused, climbTrees %s',
  async (climbTrees) => {
    @Entity()
    class Folder {
      @PrimaryColumn() id!: number;
      @Column({ unique: true }) code!: number;
      @ManyToOne(() => Folder) @JoinColumn({ referencedColumnName: 'code' }) parent!: Folder;
    }
    const roots = new Subquery(Folder, 'top', new Criteria('ORM', Folder, 'top'), 'id');
    const within = new WithinTree(new Path('id'), roots, 'parent');
    const { acl } = await startApp([rule({}, (criteria) => criteria.andExpression(within))]);
    const db = await openDatabase('sqlite', [Folder]);
    const builder = acl.apply(db.dataSource.createQueryBuilder(Folder, 'e'), 'VIEW', {
      climbTrees,
    });
    await expect(builder.getMany().finally(() => db.close())).rejects.toThrow(
      /Folder.parent refers to code, but .* select id/,
    );
  },
);
