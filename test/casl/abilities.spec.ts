import { type AnyAbility, createMongoAbility, subject } from '@casl/ability';
import { Module } from '@nestjs/common';
import { create, insertMultiple, search } from '@orama/orama';
import { AccessDeniedError, AccessRuleError, where } from 'nestjs-access-rules';
import { CaslAclModule } from 'nestjs-access-rules/casl';
import { OramaAclHelper, OramaAclModule } from 'nestjs-access-rules/orama';
import {
  ChildEntity,
  Column,
  CreateDateColumn,
  DataSource,
  DeleteDateColumn,
  Entity,
  EntitySchema,
  type EntityTarget,
  JoinColumn,
  ManyToOne,
  PrimaryColumn,
  TableInheritance,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import { rule, startApp } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';
import { type AbilityApp, BLOG, Post, startWithAbilities, Tag, Writer } from './blog.js';

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Page {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Writer) writer!: Writer | null;
}

@ChildEntity()
class Poll extends Page {
  @Column({ nullable: true }) votes!: number;
}

@Entity()
class Shelf {
  @PrimaryColumn() site!: number;
  @PrimaryColumn() code!: number;
}

/** Its relation's key shares a column with its own. */
@Entity()
class Book {
  @PrimaryColumn() site!: number;
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Shelf)
  @JoinColumn([
    { name: 'site', referencedColumnName: 'site' },
    { name: 'shelfCode', referencedColumnName: 'code' },
  ])
  shelf!: Shelf | null;
}

@Entity()
class Odd {
  @PrimaryColumn() id!: number;
  @Column({ transformer: { to: String, from: String } }) coded!: string;
  @Column({ select: false }) secret!: string;
  @Column('simple-json') settings!: object;
  @Column('time') opens!: string;
  @ManyToOne(() => Tag, { lazy: true }) tag!: Promise<Tag>;
}

@Entity()
class Memo {
  @PrimaryColumn() id!: number;
  @Column({ default: '' }) title!: string;
  @Column({ default: 0 }) stars!: number;
  @CreateDateColumn() createdAt!: Date;
  @UpdateDateColumn() updatedAt!: Date;
  @DeleteDateColumn() deletedAt!: Date | null;
  @VersionColumn() version!: number;
}

const Plain = new EntitySchema<{ id: number }>({
  name: 'Plain',
  columns: { id: { type: Number, primary: true } },
});

const ability = (rules: object[], options?: object): AnyAbility =>
  createMongoAbility(rules as never, options);
const can = (action: string, conditions?: unknown, more?: object) => ({
  action,
  subject: 'Post',
  conditions,
  ...more,
});
const cannot = (action: string, conditions?: unknown, more?: object) =>
  can(action, conditions, { inverted: true, ...more });

describe.each(DATABASES)('abilities on %s', (name) => {
  let database: TestDatabase;
  let app: AbilityApp;
  const plain = () => database.dataSource.manager;
  const manager = () => app.acl.manager(plain());
  const idsIn = async (on: Pick<AbilityApp, 'acl'>, entity: EntityTarget<{ id: number }> = Post) =>
    (await on.acl.manager(plain()).find(entity, { order: { id: 'ASC' } })).map(({ id }) => id);
  const ids = (rules: object[], entity?: EntityTarget<{ id: number }>, options?: object) =>
    app.using(ability(rules, options), () => idsIn(app, entity));

  beforeAll(async () => {
    database = await openDatabase(name, [...BLOG, Page, Poll, Shelf, Book, Odd, Memo, Plain]);
    app = await startWithAbilities({
      entities: [Post, Page, Book, Odd, Memo, Plain],
      actions: { EXPORT: 'download' },
    });
    await plain().insert(Writer, [{ id: 1 }, { id: 2 }]);
    await plain().insert(Plain, [{ id: 1 }, { id: 2 }]);
    await plain().insert(Page, { id: 1, writer: { id: 1 } });
    await plain().insert(Shelf, { site: 1, code: 7 });
    await plain().insert(Book, { site: 1, id: 1, shelf: { site: 1, code: 7 } });
    await plain().insert(Poll, [
      { id: 2, votes: 0 },
      { id: 3, votes: 5, writer: { id: 1 } },
    ]);
  });
  beforeEach(async () => {
    await plain().query('DELETE FROM post');
    await plain().insert(Post, [
      { id: 1, title: 'a', status: 'draft', views: 1, authorId: 1 },
      { id: 2, title: 'b', status: 'live', views: 2, authorId: 1 },
      { id: 3, title: 'c', status: 'live', views: 3, authorId: 2 },
    ]);
  });
  afterAll(async () => {
    await app?.module.close();
    await database?.close();
  });

  describe('subjects and actions', () => {
    test('each permission asks for its action', async () => {
      const actions = ['read', 'create', 'update', 'delete', 'download', 'publish', 'constructor'];
      const permissions = ['VIEW', 'CREATE', 'EDIT', 'DELETE', 'EXPORT', 'publish', 'constructor'];
      const post = await plain().findOneByOrFail(Post, { id: 1 });
      for (const [index, action] of actions.entries()) {
        const [grants] = await app.using(ability([can(action)]), () =>
          app.checker.grants(permissions, [post], { manager: plain() }),
        );
        expect(permissions.filter((one) => grants[one] === true)).toEqual([permissions[index]]);
      }
    });

    test('no rule is no row, and an entity that is not listed is left alone', async () => {
      expect(await ids([])).toEqual([]);
      expect(await ids([], Writer)).toEqual([1, 2]);
    });

    test('a row of a subclass is the subject of its own class', async () => {
      const pages = can('read', undefined, { subject: 'Page' });
      const polls = can('read', { votes: { $gt: 0 } }, { subject: 'Poll' });
      expect(await ids([pages], Page)).toEqual([1]);
      expect(await ids([pages, polls], Page)).toEqual([1, 3]);
      await expect(ids([{ ...polls, subject: 'Page' }], Page)).rejects.toThrow(
        'Page has no column or relation "votes"',
      );
    });

    test('a schema without a class goes by its name', async () => {
      const rules = [can('read', { id: 2 }, { subject: 'Plain' })];
      expect(ability(rules).can('read', subject('Plain', { id: 2 }))).toBe(true);
      expect(await ids(rules, Plain)).toEqual([2]);
    });

    test('a "cannot" that CASL would overlook is refused', async () => {
      const rules = [
        can('manage', undefined, { subject: 'all' }),
        cannot('read', { id: 1 }, { subject: Post }),
      ];
      await expect(ids(rules)).rejects.toThrow('CASL overlooks a "cannot" that names the class');
      const detectSubjectType = (object: object) => object.constructor;
      expect(await ids(rules, Post, { detectSubjectType })).toEqual([2, 3]);
    });

    test('a subject type that depends on the row is refused', async () => {
      const detectSubjectType = (post: Post) => post.status ?? 'Post';
      await expect(ids([can('read')], Post, { detectSubjectType })).rejects.toThrow(
        'detectSubjectType reads "status"',
      );
    });

    test('a thousand rules that take turns are within the limits', async () => {
      const rules = Array.from({ length: 1000 }, (_, index) =>
        (index % 2 ? cannot : can)('read', { views: index % 7 }),
      );
      const posts = await plain().find(Post, { order: { id: 'ASC' } });
      const expected = posts.filter((post) => ability(rules).can('read', post));
      expect(expected).toHaveLength(1);
      expect(await ids(rules)).toEqual(expected.map(({ id }) => id));
    });
  });

  describe('fields', () => {
    test('a subclass has a list of its own', async () => {
      const rules = [
        can('read', undefined, { subject: 'Page', fields: 'writer' }),
        can('read', { id: 3 }, { subject: 'Poll', fields: 'votes' }),
      ];
      const pages = await app.using(ability(rules), () =>
        manager().find(Page, { relations: { writer: true }, order: { id: 'ASC' } }),
      );
      expect(pages).toMatchObject([{ writer: { id: 1 } }, { id: 3, votes: 5, writer: null }]);
      expect(pages[1]).toBeInstanceOf(Poll);
    });

    test.each([
      ['id', null],
      ['shelf', { site: 1, code: 7 }],
    ])('a relation with a composite key, under the list [%s]', async (fields, shelf) => {
      const books = await app.using(
        ability([can('read', undefined, { subject: 'Book', fields })]),
        () => manager().find(Book, { relations: { shelf: true } }),
      );
      expect(books).toEqual([{ site: 1, id: 1, shelf }]);
    });

    test('a hidden field cannot be filtered on', async () => {
      const rules = [can('read'), cannot('read', { authorId: 2 }, { fields: 'views' })];
      const count = (views: number) =>
        app.using(ability(rules), () => manager().countBy(Post, { views }));
      expect([await count(2), await count(3)]).toEqual([1, 0]);
    });
  });

  describe('stored rules are input', () => {
    test.each<[string, unknown, string, string?]>([
      ['an unknown field', { titel: 'a' }, 'Post has no column or relation "titel"'],
      ['an unknown related field', { 'author.nam': 1 }, 'Writer has no column or relation "nam"'],
      ['SQL as a field', { 'id = id OR 1': 1 }, 'has no column'],
      ["a prototype's property", { 'author.constructor': 1 }, 'has no column'],
      ['an index into a list', { 'tags.0.id': 1 }, 'has no column'],
      ['an unknown operator', { views: { $near: 1 } }, 'The operator $near is unknown'],
      ['one beside a known one', { views: { $gt: 0, $near: 1 } }, 'only operators'],
      ['$or, which CASL lacks by default', { $or: [{ id: 1 }] }, 'operator $or is unknown'],
      ['a list that is none', { id: { $in: 1 } }, 'expects value to be an array'],
      ['an object as a value', { title: { a: 1 } }, 'A value must be'],
      ['an embedded object as a whole', { place: { city: 'a' } }, 'has no column'],
      ['a relation as a value', { author: 1 }, 'compared with null only'],
      ['conditions that are text', '{"id":1}', 'must be an object'],
      ['conditions that are a list', [], 'must be an object'],
      ['a function', () => true, 'must be an object'],
      ['a date as text', { at: { $lt: '2024-01-01T00:00:00Z' } }, 'cannot be translated exactly'],
      ['a date beyond the databases', { at: { $lt: new Date(8e15) } }, 'outside the years'],
      ['a true regular expression', { title: { $regex: 'a.*b' } }, 'A regular expression'],
      ['one that ignores case', { title: { $regex: 'a', $options: 'i' } }, 'A regular expression'],
      ['an order with a surrogate', { title: { $lt: '😀' } }, 'order of text'],
      ['half a surrogate pair', { title: '\ud83d' }, 'half a surrogate'],
      ['a count', { tags: { $size: 2 } }, 'takes $elemMatch'],
      ['a path too long', { [`${'cover.post.'.repeat(60)}id`]: 1 }, 'limit of 100'],
      ['a list too long', { id: { $in: [...Array(500_001).keys()] } }, 'limit of 500000'],
      ['a transformer', { coded: 'a' }, 'has a transformer', 'Odd'],
      ['a column that is not loaded', { secret: 'a' }, 'is not selected', 'Odd'],
      ['JSON', { 'settings.a': 1 }, 'looks inside a column', 'Odd'],
      ['another type', { opens: '10:00' }, 'a column of this type', 'Odd'],
      ['a lazy relation', { 'tag.id': 1 }, 'lazy relation', 'Odd'],
    ])('%s is refused', async (_, conditions, message, subject = 'Post') => {
      const everything = can('read', undefined, { subject });
      for (const rules of [
        [can('read', conditions, { subject })],
        [everything, cannot('read', conditions, { subject })],
      ]) {
        const error: unknown = await ids(rules, subject).catch((thrown: unknown) => thrown);
        expect(error).toBeInstanceOf(AccessRuleError);
        expect((error as Error).message).toContain(message);
      }
    });

    test.each([
      ['titel', 'Post has no field "titel"'],
      ['place.town', 'Post has no field "place.town"'],
      ['id', 'unable to withhold Post.id'],
      ['remarks', 'unable to withhold Post.remarks'],
      ['author.name', 'unable to withhold Post.author.name'],
    ])('"cannot" on the field %s is refused', async (field, message) => {
      await expect(
        ids([can('read'), cannot('read', undefined, { fields: field })]),
      ).rejects.toThrow(message);
    });

    test('a rule for all subjects may name the field of another', async () => {
      const rules = [
        can('read'),
        cannot('read', undefined, { subject: 'all', fields: 'password' }),
      ];
      expect(await ids(rules)).toEqual([1, 2, 3]);
    });

    test("text is ordered only where the database's order is JavaScript's", async () => {
      await plain().update(Post, 3, { title: 'C' });
      const found = ids([can('read', { title: { $gt: 'a' } })]);
      if (name === 'sqlite') expect(await found).toEqual([2]);
      else await expect(found).rejects.toThrow("JavaScript's order of text");
    });
  });

  describe('writes', () => {
    const author = ability([
      can('read', { authorId: 1 }),
      can('create', { authorId: 1 }),
      can('update', { authorId: 1 }),
      can('delete', { authorId: 1 }),
      cannot('delete', { status: 'live' }, { reason: 'A live post stays' }),
      cannot('delete', { views: { $gt: 100 } }, { reason: 'It is popular' }),
      cannot('update', { status: 'live' }, { fields: 'title', reason: 'The title is fixed' }),
      cannot('create', { status: 'live' }, { reason: 'Start with a draft' }),
    ]);
    const denial = async (work: () => Promise<unknown>, who = author) => {
      const error = await app.using(who, work).catch((thrown: unknown) => thrown);
      expect(error).toBeInstanceOf(AccessDeniedError);
      return (error as Error).message;
    };
    const stored = (id: number) => plain().findOneByOrFail(Post, { id });

    test('rows that the ability does not allow are passed over or denied', async () => {
      await app.using(author, async () => {
        await manager().createQueryBuilder().update(Post).set({ views: 9 }).execute();
        await manager().createQueryBuilder().delete().from(Post).execute();
        await manager().insert(Post, { id: 4, authorId: 1 });
      });
      await denial(() => manager().insert(Post, { id: 5, authorId: 2 }));
      await denial(() => manager().update(Post, 2, { authorId: 2 }));
      const posts = await plain().find(Post, { order: { id: 'ASC' } });
      expect(posts.map(({ id, views, authorId }) => [id, views, authorId])).toEqual([
        [2, 9, 1],
        [3, 3, 2],
        [4, null, 1],
      ]);
    });

    test('a denial gives the reason of the rule that decided', async () => {
      const live = await stored(2);
      expect(await denial(() => manager().remove(live))).toBe('A live post stays');
      expect(
        await denial(() => manager().insert(Post, { id: 4, authorId: 1, status: 'live' })),
      ).toBe('Start with a draft');
      await plain().update(Post, 2, { views: 101 });
      expect(await denial(() => manager().remove(live))).toBe('It is popular');
    });

    test('a denial gives no reason for a hidden row', async () => {
      const hidden = await stored(3);
      expect(await denial(() => manager().remove(hidden))).not.toContain('live');
    });

    test('a field is changed only where the ability allows', async () => {
      await app.using(author, () => manager().update(Post, 1, { title: 'x' }));
      await app.using(author, () => manager().save(Post, { id: 2, title: 'b', views: 7 }));
      expect(await denial(() => manager().save(Post, { id: 2, title: 'x' }))).toContain(
        'The title is fixed',
      );
      expect(await stored(1)).toMatchObject({ title: 'x' });
      expect(await stored(2)).toMatchObject({ title: 'b', views: 7 });
    });

    test('a list of fields leaves the columns that TypeORM keeps at work', async () => {
      const titles = ability([can('manage', undefined, { subject: 'Memo', fields: 'title' })]);
      await app.using(titles, async () => {
        await manager().save(
          Memo,
          [1, 2].map((id) => ({ id, title: 'a' })),
        );
        const memo = await manager().findOneByOrFail(Memo, { id: 1 });
        expect(memo).toMatchObject({ id: 1, title: 'a', stars: null, version: null });
        await manager().save(Object.assign(memo, { title: 'b' }));
        await manager().softDelete(Memo, 2);
        expect(await idsIn(app, Memo)).toEqual([1]);
      });
      await denial(() => manager().update(Memo, 1, { stars: 5 }), titles);
      await denial(() => manager().insert(Memo, { id: 3, stars: 5 }), titles);
      expect(await plain().find(Memo)).toMatchObject([{ id: 1, title: 'b', stars: 0, version: 2 }]);
    });
  });

  describe('the module', () => {
    test('asks once for each user of a request, as system, and again in the next', async () => {
      const asked: unknown[] = [];
      const own = await startWithAbilities({
        async abilityFor(user) {
          asked.push([user, await idsIn(own)]);
          return ability(user ? [can('read', { authorId: (user as { id: number }).id })] : []);
        },
      });
      const twice = () => Promise.all([idsIn(own), idsIn(own)]);
      expect(await own.context.run({ id: 1 }, twice)).toEqual([
        [1, 2],
        [1, 2],
      ]);
      expect(await own.context.run({ id: 2 }, twice)).toEqual([[3], [3]]);
      expect(await own.context.run(undefined, twice)).toEqual([[], []]);
      expect(asked).toEqual([{ id: 1 }, { id: 2 }, undefined].map((user) => [user, [1, 2, 3]]));
      await own.module.close();
    });

    test('tells apart users that differ in a private field', async () => {
      class Member {
        readonly #key: number;
        constructor(key: number) {
          this.#key = key;
        }
        get ability() {
          return ability([can('read', { id: this.#key })]);
        }
      }
      let user = new Member(1);
      const own = await startApp([], {
        options: { getUser: () => user },
        imports: [
          CaslAclModule.forRoot({ entities: [Post], abilityFor: (one) => (one as Member).ability }),
        ],
      });
      const task = own.context.capture();
      expect(await own.context.enter({ ...task, source: {} }, () => idsIn(own))).toEqual([1]);
      user = new Member(2);
      expect(await own.context.enter({ ...task, source: {} }, () => idsIn(own))).toEqual([2]);
      await own.module.close();
    });

    test('is one rule among the others', async () => {
      const own = await startWithAbilities({}, [
        rule({ entityClass: Post, priority: -1 }, (criteria) =>
          criteria.orExpression(where<Post>({ id: 3 })).restrict(where<Post>({ status: 'live' })),
        ),
      ]);
      expect(await own.using(ability([]), () => idsIn(own))).toEqual([3]);
      expect(await own.using(ability([can('read')]), () => idsIn(own))).toEqual([2, 3]);
      await own.module.close();
    });

    test('can be imported twice, and takes its options from a factory', async () => {
      const second = ability([can('read', { id: 2 }, { subject: 'all' })]);
      @Module({ providers: [{ provide: 'ability', useValue: second }], exports: ['ability'] })
      class Abilities {}
      const own = await startApp([], {
        imports: [
          CaslAclModule.forRoot({
            entities: [Post],
            abilityFor: () => ability([can('read', { id: 1 })]),
          }),
          CaslAclModule.forRootAsync({
            imports: [Abilities],
            inject: ['ability'],
            useFactory: async (given: AnyAbility) => ({
              entities: [Writer],
              abilityFor: () => given,
            }),
          }),
        ],
      });
      expect([await idsIn(own), await idsIn(own, Writer)]).toEqual([[1], [2]]);
      await own.module.close();
    });

    test('limits a search', async () => {
      const index = create({ schema: { key: 'number', title: 'enum', views: 'number' } as const });
      await plain().update(Post, 3, { title: 'A' });
      const posts = await plain().find(Post);
      await insertMultiple(
        index,
        posts.map(({ id, title, views }) => ({ key: id, title: title!, views: views! })),
      );
      const rules = [
        can('read', { title: { $in: ['a', 'b'] } }),
        cannot('read', { views: { $gt: 1 } }),
      ];
      const own = await startApp([{ provide: DataSource, useValue: database.dataSource }], {
        imports: [
          OramaAclModule,
          CaslAclModule.forRoot({ entities: [Post], abilityFor: () => ability(rules) }),
        ],
      });
      const target = { index, entityClass: Post, idField: 'key' } as const;
      const { hits } = await search(index, await own.module.get(OramaAclHelper).apply(target, {}));
      expect(hits.map(({ document }) => document.key)).toEqual([1]);
      await own.module.close();
    });

    test('refuses what is no ability', async () => {
      await expect(app.using(undefined as never, () => idsIn(app))).rejects.toThrow(
        'abilityFor must return an ability',
      );
    });
  });
});

test.each([
  [{ entities: [] }, 'needs a list of entities'],
  [{ entities: [undefined] }, 'circular import'],
  [{ entities: ['Post'] }, 'pass the class or schema'],
  [{ abilityFor: undefined }, 'must be a function'],
  [{ actions: { VIEW: '' } }, 'action for VIEW'],
  [{ entity: Post }, 'has no option "entity"'],
])('the options %j are refused', (options, message) => {
  const valid = { entities: [Post], abilityFor: () => ability([]) };
  expect(() => CaslAclModule.forRoot({ ...valid, ...options } as never)).toThrow(message);
});
