import {
  ChildEntity,
  Column,
  DataSource,
  DefaultNamingStrategy,
  DeleteDateColumn,
  Entity,
  EntitySchema,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  type Relation,
  TableInheritance,
  VirtualColumn,
} from 'typeorm';
import {
  AccessDenied,
  AccessGranted,
  AccessRuleError,
  Association,
  type Criteria,
  NullComparison,
  Path,
  Related,
} from 'nestjs-access-rules';
import { rule, startApp } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';
import { is, useDatabase } from './harness.js';

const snake = (name: string) => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

class SnakeCase extends DefaultNamingStrategy {
  override columnName(property: string, custom: string | undefined, prefixes: string[]) {
    return [...prefixes, custom ?? snake(property)].join('_');
  }
  override joinColumnName(relation: string, column: string) {
    return `${snake(relation)}_${snake(column)}`;
  }
}

const onlyFor = (entity: unknown, expression: any) => (criteria: Criteria) =>
  criteria.entityClass === entity ? expression : undefined;

describe.each(DATABASES)('entities on %s', (name) => {
  describe('with a naming strategy, a prefix, a schema and every kind of key', () => {
    const schema = name === 'postgres' ? 'Sales' : undefined;
    const publicId = { to: (id: any) => id && Number(id.slice(2)), from: (id: any) => `u-${id}` };

    @Entity('user')
    class User {
      @PrimaryColumn('int', { transformer: publicId }) id!: string;
    }
    @Entity()
    class Team {
      @PrimaryGeneratedColumn('uuid') id!: string;
    }
    @Entity()
    class Ledger {
      @PrimaryColumn('bigint') id!: string;
    }
    @Entity({ schema })
    class Shelf {
      @PrimaryColumn() roomName!: string;
      @PrimaryColumn() place!: number;
      @Column() n!: number;
      @OneToMany(() => Order, (order) => order.shelf) orders!: Order[];
    }
    class Geo {
      @Column() zoneCode!: number;
    }
    class Address {
      @Column() cityName!: string;
      @Column(() => Geo) geo!: Geo;
      @ManyToOne(() => User) courier!: Relation<User>;
    }
    @Entity({ name: 'order', schema })
    class Order {
      @PrimaryColumn() n!: number;
      @Column({ name: 'group' }) groupName!: string;
      @Column({ select: false }) isSecret!: boolean;
      @Column(() => Address) shipTo!: Address;
      @Column({ name: 'team', type: 'uuid', nullable: true }) teamId!: string;
      @ManyToOne(() => Team) @JoinColumn({ name: 'team' }) team!: Relation<Team>;
      @ManyToOne(() => Ledger) ledger!: Relation<Ledger>;
      @ManyToOne(() => Shelf, (shelf) => shelf.orders) shelf!: Relation<Shelf>;
      @ManyToMany(() => Shelf) @JoinTable() spares!: Shelf[];
      @DeleteDateColumn() deletedAt!: Date;
      @VirtualColumn({ type: 'int', query: (alias) => `SELECT ${alias}.n * 2` }) double!: number;
    }

    const shelves = [
      { roomName: 'a', place: 1, n: 1 },
      { roomName: 'a', place: 2, n: 2 },
      { roomName: 'b', place: 1, n: 3 },
    ];
    const ledgers = ['9007199254740992', '9007199254740993'];
    let teams: Team[];
    const db = useDatabase(
      name,
      [User, Team, Ledger, Shelf, Order],
      async ({ manager }) => {
        await manager.insert(User, [{ id: 'u-1' }, { id: 'u-2' }]);
        await manager.insert(
          Ledger,
          ledgers.map((id) => ({ id })),
        );
        await manager.insert(Shelf, shelves);
        teams = await manager.save([new Team(), new Team()]);
        for (const n of [0, 1, 2, 3]) {
          const shipTo = { cityName: n < 2 ? 'Oslo' : 'Rome', geo: { zoneCode: n } };
          await manager.save(Order, {
            ...{ n, groupName: `g${n % 2}`, isSecret: n === 1, teamId: teams[n % 2].id },
            ...{ ledger: { id: ledgers[n % 2] }, shelf: shelves[n], spares: shelves.slice(n + 1) },
            // TypeORM writes a join column as it is given.
            shipTo: { ...shipTo, courier: { id: n ? 2 : 1 } as never },
          });
        }
      },
      { namingStrategy: new SnakeCase(), entityPrefix: 'crm_' },
      async (dataSource) => schema && dataSource.query(`CREATE SCHEMA "${schema}"`),
    );
    const orders = (given: any) => db.visible(Order, given);

    test('renamed, unselected, embedded and virtual columns', async () => {
      expect(await orders(is('groupName', '=', 'g1'))).toEqual([1, 3]);
      expect(await orders(is('isSecret', '=', false))).toEqual([0, 2, 3]);
      expect(await orders(is('shipTo.cityName', '=', 'Rome'))).toEqual([2, 3]);
      expect(await orders(is('shipTo.geo.zoneCode', '<', 1))).toEqual([0]);
      expect(await orders(is('double', '>', '3'))).toEqual([2, 3]);
      await expect(orders(is('shipTo', '=', 'Rome'))).rejects.toThrow(/no field "shipTo"/);
    });

    test("a relation in an embedded, whose target's key has a transformer", async () => {
      expect(await orders(is('shipTo.courier', '=', 'u-1'))).toEqual([0]);
      expect(await orders(is('shipTo.courier', 'IN', [{ id: 'u-2' }, 'u-3']))).toEqual([1, 2, 3]);
      const given = ({ isRoot }: Criteria) =>
        isRoot ? new Association('shipTo.courier') : is('id', '=', 'u-1');
      expect(await orders(given)).toEqual([0]);
    });

    test('uuid and bigint foreign keys', async () => {
      expect(await orders(is('team', '=', teams[1].id))).toEqual([1, 3]);
      expect(await orders(is('team', '=', teams[1]))).toEqual([1, 3]);
      expect(await orders(is('teamId', '<>', teams[1].id))).toEqual([0, 2]);
      expect(await orders(is('ledger', '=', ledgers[1]))).toEqual([1, 3]);
      expect(await orders(is('ledger', 'IN', [ledgers[0], '1']))).toEqual([0, 2]);
      expect(await orders(new Related('ledger', is('id', '=', BigInt(ledgers[1]))))).toEqual([
        1, 3,
      ]);
    });

    test('composite keys', async () => {
      const second = is('n', '=', 2);
      const through = (relation: string) => (criteria: Criteria) =>
        criteria.isRoot ? new Association(relation) : second;
      expect(await orders(through('shelf'))).toEqual([1]);
      expect(await orders(through('spares'))).toEqual([0]);
      expect(await db.visible(Shelf, through('orders'))).toEqual([3]);
      expect(await orders(is('shelf.roomName', '=', 'a'))).toEqual([0, 1]);
      expect(await orders(new NullComparison(new Path('shelf')))).toEqual([3]);
      await expect(orders(is('shelf', '=', shelves[0]))).rejects.toThrow(/composite key/);

      const page = await db
        .query(Order, onlyFor(Shelf, second))
        .leftJoinAndSelect('row.shelf', 'shelf')
        .leftJoinAndSelect('row.spares', 'spare')
        .orderBy('row.n')
        .take(3)
        .getMany();
      expect(page.map(({ shelf, spares }) => [shelf?.n, spares.map(({ n }: Shelf) => n)])).toEqual([
        [undefined, [2]],
        [2, []],
        [undefined, []],
      ]);
    });

    test('soft deletion and the rules both hold', async () => {
      await db.dataSource.manager.softDelete(Order, 3);
      const odd = () => db.query(Order, is('groupName', '=', 'g1')).where('row.n = 0 OR row.n > 0');
      expect(await odd().getCount()).toBe(1);
      expect(await odd().withDeleted().getCount()).toBe(2);
      const alive = new NullComparison(new Path('deletedAt'));
      expect(await db.query(Order, alive).withDeleted().getCount()).toBe(3);
    });
  });

  describe('as EntitySchema', () => {
    class Book {}
    const key = { n: { type: Number, primary: true } };
    const Author = new EntitySchema<any>({ name: 'Author', columns: key });
    const BookSchema = new EntitySchema<any>({
      name: 'Book',
      target: Book,
      columns: key,
      relations: { author: { type: 'many-to-one', target: 'Author' } },
    });
    let database: TestDatabase;
    beforeAll(async () => {
      database = await openDatabase(name, [Author, BookSchema]);
      const { manager } = database.dataSource;
      await manager.insert(Author, [{ n: 1 }, { n: 2 }]);
      await manager.insert(
        BookSchema,
        [1, 2].map((n) => ({ n, author: { n } })),
      );
    });
    afterAll(() => database.close());

    test.each([
      ['schema', BookSchema],
      ['class', Book],
    ])('a rule that names the %s holds however the query names it', async (_, entityClass) => {
      const { acl } = await startApp([
        rule({ entityClass: Author }, (criteria) => criteria.andExpression(is('n', '=', 2))),
        rule({ entityClass }, (criteria) => criteria.andExpression(new Association('author'))),
      ]);
      for (const target of [Author, 'Author', 'author', BookSchema, Book, 'Book']) {
        const query = acl.apply(database.dataSource.createQueryBuilder(target, 'row'));
        expect(await query.getMany()).toEqual([{ n: 2 }]);
      }
    });
  });

  describe('with single-table inheritance', () => {
    @Entity()
    class Folder {
      @PrimaryColumn() n!: number;
      @OneToMany(() => Item, (item) => item.folder) items!: Item[];
      @ManyToMany(() => Item) @JoinTable() pins!: Item[];
    }
    @Entity()
    @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
    class Item {
      @PrimaryColumn() n!: number;
      @Column() isLive!: boolean;
      @ManyToOne(() => Folder, (folder) => folder.items) folder!: Relation<Folder>;
    }
    @ChildEntity()
    class Photo extends Item {
      @Column() isPublic!: boolean;
    }
    @ChildEntity('raw')
    class RawPhoto extends Photo {}
    @ChildEntity()
    class Memo extends Item {}

    const items = [Item, Photo, RawPhoto, Memo]
      .flatMap((type) =>
        [0, 1, 2, 3].map((bits) => ({ type, isLive: bits > 1, isPublic: bits % 2 > 0 })),
      )
      .map((item, n) => ({ ...item, n }));
    type Row = (typeof items)[number];
    const isA = ({ type }: Row, base: any) => type === base || type.prototype instanceof base;
    const and = (entityClass: any, expression: any) =>
      rule({ entityClass }, (criteria) => criteria.andExpression(expression));

    let database: TestDatabase;
    beforeAll(async () => {
      database = await openDatabase(name, [Folder, Item, Photo, RawPhoto, Memo]);
      const { manager } = database.dataSource;
      for (const { type, ...item } of items) {
        await manager.insert(Folder, { n: item.n });
        await manager.save(manager.create(type, { ...item, folder: { n: item.n } }));
        await manager.createQueryBuilder().relation(Folder, 'pins').of({ n: 0 }).add(item.n);
      }
    });
    afterAll(() => database.close());

    test.each<[string, any[], (row: Row) => boolean]>([
      ["the parent's rule", [and(Item, is('isLive', '=', true))], (row) => row.isLive],
      [
        "a child's rule",
        [and(Photo, is('isPublic', '=', true))],
        (row) => !isA(row, Photo) || row.isPublic,
      ],
      [
        'rules on three levels',
        [
          and(Item, is('isLive', '=', true)),
          and(Photo, is('isPublic', '=', true)),
          and(RawPhoto, new AccessDenied()),
        ],
        (row) => row.isLive && (!isA(row, Photo) || row.isPublic) && row.type !== RawPhoto,
      ],
      [
        "a child's rule that widens the parent's",
        [
          and(Item, is('isLive', '=', true)),
          rule({ entityClass: Memo, priority: -1 }, (c) => c.orExpression(new AccessGranted())),
        ],
        (row) => row.isLive || row.type === Memo,
      ],
    ])('%s', async (_, rules, passes) => {
      const { acl } = await startApp(rules);
      const { dataSource } = database;
      const from = (entity: any) => acl.apply(dataSource.createQueryBuilder(entity, 'row'));
      const ns = (rows: any[]) => rows.map(({ n }) => n).sort((a, b) => a - b);
      const visible = items.filter(passes);

      for (const type of [Item, Photo, RawPhoto, Memo]) {
        const expected = ns(visible.filter((row) => isA(row, type)));
        expect(ns(await from(type).getMany())).toEqual(expected);
        expect(await from(type).getCount()).toBe(expected.length);
      }
      for (const relation of ['items', 'pins']) {
        const folders = await from(Folder).leftJoinAndSelect(`row.${relation}`, 'item').getMany();
        expect(folders).toHaveLength(items.length);
        expect(ns(folders.flatMap((folder) => folder[relation]))).toEqual(ns(visible));
      }
      // TypeORM does not keep a join by entity to that entity's own rows.
      const joined = from(Folder).innerJoin(Memo, 'memo', 'memo.n = row.n');
      expect(ns(await joined.getMany())).toEqual(ns(visible));
      const raw = from(Folder).where('row.n IN (SELECT n FROM item)');
      expect(ns(await raw.getMany())).toEqual(ns(visible));

      const associated = await startApp([...rules, and(Folder, new Association('items'))]);
      const folders = associated.acl.apply(dataSource.createQueryBuilder(Folder, 'row'));
      expect(ns(await folders.getMany())).toEqual(ns(visible));
    });
  });
});

describe('AclHelper.apply refuses', () => {
  const Note = new EntitySchema<any>({
    name: 'Note',
    columns: { n: { type: Number, primary: true } },
  });
  const db = useDatabase('sqlite', [Note], async () => undefined);

  test('a driver that cannot be protected', () => {
    const builder = new DataSource({
      type: 'cockroachdb',
      timeTravelQueries: false,
    }).createQueryBuilder();
    expect(() => db.acl.apply(builder)).toThrow(/"cockroachdb" driver cannot be protected/);
  });

  test('what is no builder, and bad arguments', () => {
    const builder = () => db.dataSource.createQueryBuilder(Note, 'note');
    for (const [call, message] of [
      [() => db.acl.apply(db.dataSource.getRepository(Note) as never), /Repository is no query/],
      [() => db.acl.apply(undefined as never), /undefined is no query builder/],
      [() => db.acl.apply(builder(), ''), /permission must be a non-empty string/],
      [() => db.acl.apply(builder(), { checkRelations: false } as never), /permission must be/],
      [() => db.acl.apply(builder(), 'VIEW', { checkRelations: 0 as never }), /checkRelations/],
    ] as const) {
      expect(call).toThrow(AccessRuleError);
      expect(call).toThrow(message);
    }
  });
});
