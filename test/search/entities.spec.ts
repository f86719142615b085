import { Association, Comparison, Path, where } from 'nestjs-access-rules';
import {
  ChildEntity,
  Column,
  Entity,
  EntitySchema,
  In,
  ManyToOne,
  Not,
  PrimaryColumn,
  TableInheritance,
} from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';
import { indexOf, type SearchApp, sortedIds, startSearch, withoutNulls } from './fixture.js';

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Paper {
  @PrimaryColumn() id!: number;
  @Column() team!: number;
}
@ChildEntity()
class Memo extends Paper {}
@ChildEntity()
class Invoice extends Paper {
  @Column({ type: 'int', nullable: true }) total!: number;
}
@ChildEntity()
class Refund extends Invoice {}

@Entity()
class Seat {
  @PrimaryColumn() hall!: number;
  @PrimaryColumn() place!: string;
  @Column() team!: number;
}

@Entity()
class Ticket {
  @PrimaryColumn('uuid') id!: string;
  @Column('uuid') holder!: string;
  @ManyToOne(() => Seat) seat!: Seat;
}

@Entity()
class Transfer {
  @PrimaryColumn('bigint') id!: string;
  @Column('bigint') payer!: string;
  @Column() team!: number;
}

@Entity()
class Order {
  @PrimaryColumn('int', {
    transformer: { to: (id: string) => id && Number(id.slice(2)), from: (id: number) => `o-${id}` },
  })
  id!: string;
  @Column() team!: number;
}

const Plain = new EntitySchema<any>({
  name: 'Plain',
  columns: { id: { type: Number, primary: true }, team: { type: Number } },
});

const uuid = (digit: string) => `abcdef00-0000-4000-8000-00000000000${digit}`;
const BIG = ['9007199254740992', '9007199254740993'];
const PAPERS = [Paper, Memo, Invoice, Refund].flatMap((type, index) =>
  [1, 2, 3].map((team) => ({ type, id: index * 10 + team, team, total: team * 100 })),
);

const rules = [
  rule({ entityClass: Paper }, (criteria) => criteria.andExpression(where({ team: In([1, 2]) }))),
  rule({ entityClass: Invoice }, (criteria) => criteria.andExpression(where({ total: 200 }))),
  rule({ entityClass: Refund, priority: -1 }, (criteria) =>
    criteria.orExpression(where({ team: 3 })),
  ),
  rule({ entityClass: [Seat, Order, Plain] }, (criteria) =>
    criteria.andExpression(where({ team: 1 })),
  ),
  rule({ entityClass: [Ticket, Transfer] }, (criteria) =>
    criteria.andExpression(criteria.user as any),
  ),
];

describe.each(DATABASES)('search on %s', (name) => {
  let db: TestDatabase;
  let app: SearchApp;

  beforeAll(async () => {
    db = await openDatabase(name, [
      Paper,
      Memo,
      Invoice,
      Refund,
      Seat,
      Ticket,
      Transfer,
      Order,
      Plain,
    ]);
    const { manager } = db.dataSource;
    for (const { type, ...paper } of PAPERS)
      await manager.save(manager.create<any, any>(type, paper));
    const seats = [
      { hall: 1, place: 'a', team: 1 },
      { hall: 1, place: 'b', team: 2 },
      { hall: 2, place: 'a', team: 2 },
    ];
    await manager.insert(Seat, seats);
    await manager.insert(
      Ticket,
      seats.map((seat, index) => ({ id: uuid(`${index}`), holder: uuid(`${index}`), seat })),
    );
    await manager.insert(
      Transfer,
      BIG.map((id, team) => ({ id, payer: id, team })),
    );
    await manager.insert(
      Order,
      [1, 2].map((team) => ({ id: `o-${team}`, team })),
    );
    await manager.insert(
      Plain,
      [1, 2].map((team) => ({ id: team, team })),
    );
    app = await startSearch([db.dataSource], rules);
  });
  afterAll(() => db?.close());

  async function keysFound(entityClass: any, schema: any, documents: any[], user = {}, more = {}) {
    const index = await indexOf({ key: 'enum', ...schema }, documents);
    const { hits } = await app.find(user, { index, entityClass, idField: 'key', ...more });
    return hits.map(({ document }: any) => document.key);
  }

  test.each([
    ['Paper', Paper, [1, 2, 11, 12, 22, 32, 33]],
    ['Memo', Memo, [11, 12]],
    ['Invoice', Invoice, [22, 32, 33]],
    ['Refund', Refund, [32, 33]],
  ])("judges each %s by its own class's rules", async (_title, entityClass, expected) => {
    const documents = PAPERS.map(({ type, id, team, total }) =>
      withoutNulls({ key: id, team, kind: type.name, total: id > 20 ? total : null }),
    );
    const full = { team: 'enum', total: 'number', kind: 'enum' };
    for (const [schema, more] of [[{}], [full], [full, { fields: { kind: 'kind' } }]]) {
      const keys = await keysFound(entityClass, schema, documents, {}, more);
      expect(keys.sort((a: number, b: number) => a - b)).toEqual(expected);
    }
    const builder = db.dataSource.createQueryBuilder(entityClass, 'paper');
    expect(sortedIds(await app.acl.apply(builder).getMany())).toEqual(expected);
  });

  test('needs idOf for a composite key', async () => {
    const documents = [{ key: '1/a' }, { key: '1/b' }, { key: '2/a' }];
    await expect(keysFound(Seat, {}, documents)).rejects.toThrow(/composite key.*idOf/);
    const idOf = ({ hall, place }: Seat) => `${hall}/${place}`;
    expect(await keysFound(Seat, {}, documents, {}, { idOf })).toEqual(['1/a']);
  });

  test('follows a relation with a composite key, and compares uuids as the database does', async () => {
    const documents = ['0', '1', '2'].map((digit) => ({ key: uuid(digit), holder: uuid(digit) }));
    const found = (user: any) => keysFound(Ticket, { holder: 'enum' }, documents, user);
    expect(await found(new Association('seat'))).toEqual([uuid('0')]);
    expect(await found(where({ holder: uuid('1') }))).toEqual([uuid('1')]);
    const others = await found(where({ holder: Not(uuid('1').toUpperCase()) }));
    expect(others).toHaveLength(name === 'sqlite' ? 3 : 2);
  });

  test('tells apart integers beyond 2^53', async () => {
    const documents = BIG.map((key) => ({ key, payer: key }));
    for (const [team, key] of BIG.entries()) {
      const paidBy = new Comparison(new Path('payer'), '=', key);
      expect(await keysFound(Transfer, { payer: 'enum' }, documents, paidBy)).toEqual([key]);
      expect(await keysFound(Transfer, {}, documents, where({ team }))).toEqual([key]);
    }
    const rounded = BIG.map((key) => ({ key: Number(key) }));
    await expect(
      keysFound(Transfer, { key: 'number' }, rounded, where({ team: 0 })),
    ).rejects.toThrow(/cannot hold each of its values exactly/);
  });

  test("takes ids as the key's transformer loads them", async () => {
    expect(await keysFound(Order, {}, [{ key: 'o-1' }, { key: 'o-2' }])).toEqual(['o-1']);
  });

  test('takes an EntitySchema', async () => {
    expect(await keysFound(Plain, {}, [{ key: 1 }, { key: 2 }])).toEqual([1]);
  });
});
