import { Injectable, Module } from '@nestjs/common';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import {
  AccessRuleError,
  AccessRuleModule,
  Comparison,
  InjectProtectedRepository,
  Path,
} from 'nestjs-access-rules';
import { EntityManager, EntitySchema, Repository, TreeRepository } from 'typeorm';
import { rule, startApp } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { ON_TYPEORM_0_3_20 } from '../support/typeorm.js';
import { Contact, Note, row, useCrm } from './crm.js';

const ids = (rows: any[]) => rows.map(({ id }) => id).sort();
const hidden = { id: 5 };

/** For each method that reads: its arguments, and what it answers to ME. */
const READS: Record<string, [args: unknown[], check: (result: any) => unknown, expected: unknown]> =
  {
    find: [[], ids, [1, 2, 3, 4]],
    findBy: [[{ ownerId: 2 }], ids, [4]],
    findByIds: [[[4, 5]], ids, [4]],
    findAndCount: [[{ take: 1 }], ([, count]) => count, 4],
    findAndCountBy: [[{ ownerId: 2 }], ([, count]) => count, 1],
    findOne: [[{ where: hidden }], (one) => one, null],
    findOneBy: [[hidden], (one) => one, null],
    findOneById: [[5], (one) => one, null],
    findOneOrFail: [[{ where: hidden }], (error) => error.name, 'EntityNotFoundError'],
    findOneByOrFail: [[hidden], (error) => error.name, 'EntityNotFoundError'],
    preload: [[hidden], (one) => one, undefined],
    exist: [[{ where: hidden }], Boolean, false],
    exists: [[{ where: hidden }], Boolean, false],
    existsBy: [[hidden], Boolean, false],
    count: [[], Number, 4],
    countBy: [[{ ownerId: 2 }], Number, 1],
    sum: [['id'], Number, 10],
    average: [['id'], Number, 2.5],
    minimum: [['id', hidden], (value) => value, null],
    maximum: [['id'], Number, 4],
  };

/** For each method that writes: arguments that would change what ME may not. */
const WRITES: Record<string, unknown[]> = {
  save: [{ id: 5, name: 'x' }],
  remove: [{ id: 5 }],
  softRemove: [{ id: 5 }],
  recover: [{ id: 5 }],
  insert: [{ name: 'x', ownerId: 2 }],
  upsert: [{ email: 'five@example.com', name: 'x', ownerId: 1 }, ['email']],
  update: [5, { name: 'x' }],
  updateAll: [{ name: 'x' }],
  delete: [5],
  deleteAll: [],
  softDelete: [5],
  restore: [5],
  increment: [hidden, 'score', 1],
  decrement: [hidden, 'score', 1],
};

const REFUSED = 'query sql clear getMongoRepository getCustomRepository'.split(' ');
const WITHOUT_SQL = 'constructor connection metadata hasId getId create merge release'.split(' ');
const HELPERS = 'callAggregateFun incrementOrDecrementBy normalizeAndValidateWhereCriteria'.split(
  ' ',
);
const TESTED_APART =
  `createQueryBuilder extend transaction getRepository getTreeRepository withRepository
  findTrees findRoots findDescendants findDescendantsTree countDescendants createDescendantsQueryBuilder
  findAncestors findAncestorsTree countAncestors createAncestorsQueryBuilder`.split(/\s+/);

test.each([EntityManager, Repository, TreeRepository])(
  'every method of %p is accounted for',
  (type) => {
    const known = [
      ...Object.keys({ ...READS, ...WRITES }),
      ...REFUSED,
      ...WITHOUT_SQL,
      ...HELPERS,
      ...TESTED_APART,
    ];
    expect(
      Object.getOwnPropertyNames(type.prototype).filter((name) => !known.includes(name)),
    ).toEqual([]);
  },
);

describe.each(DATABASES)('on %s', (target) => {
  const crm = useCrm(target);
  const contacts = () => crm.app.acl.repository(crm.dataSource.getRepository(Contact));

  describe.each([
    [
      'repository',
      Repository,
      (name: string, args: unknown[]) => (contacts() as any)[name](...args),
    ],
    [
      'manager',
      EntityManager,
      (name: string, args: unknown[]) => (crm.manager as any)[name](Contact, ...args),
    ],
  ])('a protected %s', (_, type, call) => {
    const exists = ([name]: [string, unknown]) => name in type.prototype;

    test('reads visible rows only', async () => {
      for (const [name, [args, check, expected]] of Object.entries(READS).filter(exists)) {
        const result = await crm.as(() => call(name, args)).catch((error: Error) => error);
        expect([name, check(result)]).toEqual([name, expected]);
      }
    });

    test('writes nothing for a user who owns nothing', async () => {
      await crm.dataSource.manager.softDelete(Contact, 4);
      for (const [name, args] of Object.entries(WRITES).filter(exists)) {
        const result = await crm
          .as(() => call(name, JSON.parse(JSON.stringify(args))), { id: 3 })
          .catch((error: Error) => error);
        expect([name, result.affected === 0 || result.name === 'AccessDeniedError']).toEqual([
          name,
          true,
        ]);
      }
      await crm.expectState((state) => (row(state.contact, 4).deletedAt = 1));
    });
  });

  test('they are real TypeORM objects, and the originals stay plain', async () => {
    const repository = contacts();
    expect(repository).toBeInstanceOf(Repository);
    expect(crm.manager).toBeInstanceOf(EntityManager);
    expect(repository.metadata).toBe(crm.dataSource.getMetadata(Contact));
    expect(await crm.as(() => crm.dataSource.getRepository(Contact).count())).toBe(5);
  });

  test('one repository serves each call for its own user', async () => {
    const repository = contacts();
    const counts = [1, 2, 3].map((id) => crm.as(() => repository.count(), { id }));
    expect(
      await Promise.all([
        ...counts,
        repository.count(),
        crm.app.context.runAsSystem(() => repository.count()),
      ]),
    ).toEqual([4, 2, 1, 0, 5]);
  });

  test('what cannot be protected is refused, with the way round', async () => {
    for (const work of [
      () => contacts().query('SELECT 1'),
      ...(ON_TYPEORM_0_3_20 ? [] : [() => contacts().sql`SELECT 1`]),
      () => contacts().clear(),
      () => crm.manager.clear(Note),
    ]) {
      await expect(crm.as<Promise<unknown>>(work)).rejects.toThrow(
        /cannot be protected.*runAsSystem/,
      );
    }
    expect(() => crm.manager.getMongoRepository(Contact)).toThrow(AccessRuleError);
    expect(
      await crm.app.context.runAsSystem(() => contacts().query('SELECT id FROM contact')),
    ).toHaveLength(5);
    await crm.expectState();
  });

  test('whatever is made from a protected one is protected', async () => {
    const custom = {
      all(this: Repository<Contact>) {
        return this.createQueryBuilder('c').getMany();
      },
    };
    const plain = crm.dataSource.getRepository(Contact);
    class Subclass extends Repository<Contact> {
      all() {
        return this.find();
      }
    }
    const { acl } = crm.app;
    const ways: (() => Promise<Contact[]>)[] = [
      () => contacts().extend(custom).all(),
      () => acl.repository(plain.extend(custom)).all(),
      () => acl.repository(new Subclass(Contact, plain.manager)).all(),
      () => new Subclass(Contact, crm.manager).all(),
      () => contacts().manager.getRepository(Contact).find(),
      () => crm.manager.withRepository(plain.extend(custom)).all(),
      () => crm.manager.transaction((manager) => manager.withRepository(plain).find()),
      () =>
        crm.manager.transaction('SERIALIZABLE', (manager) =>
          manager.transaction((inner) => inner.find(Contact)),
        ),
      () =>
        crm.dataSource.transaction((manager) =>
          manager.withRepository(contacts().extend(custom)).all(),
        ),
      () => acl.repository(contacts()).find(),
    ];
    for (const way of ways) expect(ids(await crm.as(way))).toEqual([1, 2, 3, 4]);
  });

  test("a caller's transaction keeps its own manager plain", async () => {
    await crm.as(() =>
      crm.dataSource.transaction(async (manager) => {
        await crm.app.acl.manager(manager).save(Contact, { id: 1, name: 'x' });
        expect(await manager.queryRunner!.manager.count(Contact)).toBe(5);
      }),
    );
  });

  test('a permission can be given, and holds beside an earlier one', async () => {
    const editable = crm.app.acl.repository(contacts(), 'EDIT');
    expect(ids(await crm.as(() => editable.find()))).toEqual([1, 2]);
  });

  test('a repository with bound functions, and a non-repository, are refused', () => {
    const plain = new Repository(Contact, crm.dataSource.manager);
    const withArrow = Object.assign(plain, { all: () => plain.find() });
    expect(() => crm.app.acl.repository(withArrow)).toThrow(/Repository\.all/);
    expect(() => crm.app.acl.repository(crm.dataSource as any)).toThrow(AccessRuleError);
    expect(() => crm.app.acl.manager(crm.dataSource as any)).toThrow(AccessRuleError);
  });
});

test('@InjectProtectedRepository pairs with @InjectRepository, on named data sources too', async () => {
  const Item = new EntitySchema<any>({
    name: 'Item',
    columns: { id: { type: Number, primary: true } },
  });

  @Injectable()
  class Items {
    constructor(
      @InjectRepository(Item) readonly plain: Repository<any>,
      @InjectProtectedRepository(Item) readonly main: Repository<any>,
      @InjectProtectedRepository(Item, 'archive') readonly archive: Repository<any>,
    ) {}
  }
  @Module({
    imports: [
      TypeOrmModule.forFeature([Item]),
      AccessRuleModule.forFeature([Item]),
      AccessRuleModule.forFeature([Item], 'archive'),
    ],
    providers: [Items],
  })
  class ItemsModule {}

  const source = (name?: string) =>
    TypeOrmModule.forRoot({ name, type: 'sqljs', autoLoadEntities: true, synchronize: true });
  const { module, context } = await startApp(
    [
      rule({ entityClass: Item }, (criteria) =>
        criteria.andExpression(new Comparison(new Path('id'), '<', 10)),
      ),
    ],
    { imports: [source(), source('archive'), ItemsModule] },
  );
  const { plain, main, archive } = module.get(Items);
  await context.runAsSystem(() =>
    Promise.all([main.insert([{ id: 1 }, { id: 11 }]), archive.insert([{ id: 2 }, { id: 12 }])]),
  );
  expect([ids(await plain.find()), ids(await main.find()), ids(await archive.find())]).toEqual([
    [1, 11],
    [1],
    [2],
  ]);
  await module.close();
});
