import fc from 'fast-check';
import { AccessRuleError, where } from 'nestjs-access-rules';
import {
  And,
  Any,
  ArrayContains,
  Between,
  Column,
  DeleteDateColumn,
  Entity,
  Equal,
  In,
  IsNull,
  JoinColumn,
  JoinTable,
  LessThan,
  LessThanOrEqual,
  Like,
  ManyToMany,
  ManyToOne,
  MoreThan,
  MoreThanOrEqual,
  Not,
  OneToMany,
  OneToOne,
  Or,
  PrimaryColumn,
  Raw,
  type Relation,
} from 'typeorm';
import { rule, startApp, type TestApp } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';

@Entity()
class Label {
  @PrimaryColumn() id!: number;
  @Column({ type: 'int', nullable: true }) size!: number | null;
  @Column({ type: 'varchar', nullable: true }) word!: string | null;
}

class Position {
  @Column({ type: 'int', nullable: true }) size!: number | null;
}

class Address {
  @Column({ type: 'varchar', nullable: true }) word!: string | null;
  @Column(() => Position) position!: Position;
  @ManyToOne(() => Label) label!: Label | null;
}

@Entity()
class Firm {
  @PrimaryColumn() id!: number;
  @Column({ type: 'int', nullable: true }) size!: number | null;
  @Column({ type: 'varchar', nullable: true }) word!: string | null;
  @OneToMany(() => Person, (person) => person.firm) people!: Relation<Person>[];
  @DeleteDateColumn() deletedAt!: Date | null;
}

const cents = {
  to: (euros: any) => euros && euros * 100,
  from: (value: any) => value && value / 100,
};

@Entity()
class Person {
  @PrimaryColumn() id!: number;
  @Column({ type: 'int', nullable: true }) size!: number | null;
  @Column({ type: 'varchar', nullable: true }) word!: string | null;
  @Column({ type: Boolean, nullable: true }) active!: boolean | null;
  @Column({ type: 'int', nullable: true, transformer: cents }) price!: number | null;
  @Column(() => Address) address!: Address;
  @ManyToOne(() => Firm, (firm) => firm.people) firm!: Firm | null;
  @ManyToMany(() => Label) @JoinTable() labels!: Label[];
  @OneToOne(() => Badge, (badge) => badge.person) badge!: Relation<Badge> | null;
}

@Entity()
class Badge {
  @PrimaryColumn() id!: number;
  @Column({ type: 'int', nullable: true }) size!: number | null;
  @OneToOne(() => Person, (person) => person.badge) @JoinColumn() person!: Person;
}

const PEOPLE = 24;
const one = fc.constantFrom;

function operators(value: fc.Arbitrary<any>) {
  const simple = fc.oneof(
    fc
      .tuple(one<any[]>(Equal, Not, LessThan, LessThanOrEqual, MoreThan, MoreThanOrEqual), value)
      .map(([make, operand]) => make(operand)),
    fc.array(value, { maxLength: 2 }).map((values) => In(values)),
    fc.tuple(value, value).map(([from, to]) => Between(from, to)),
    one(IsNull()),
  );
  const combined = (part: fc.Arbitrary<any>) =>
    fc.oneof(
      part,
      part.map((inner) => Not(inner)),
      fc.tuple(one(And, Or), part, part).map(([make, ...parts]) => make(...parts)),
    );
  return fc.oneof(value, simple, combined(combined(simple)));
}

function conditions(properties: Record<string, fc.Arbitrary<any>>) {
  const all = fc
    .shuffledSubarray(Object.keys(properties), {
      minLength: 1,
      maxLength: Math.min(2, Object.keys(properties).length),
    })
    .chain((names) => fc.record(Object.fromEntries(names.map((name) => [name, properties[name]]))));
  return fc.oneof(all, fc.array(all, { minLength: 1, maxLength: 2 }));
}

const size = operators(fc.integer({ min: 0, max: 3 }));
const word = operators(one('a', 'A', 'b', 'c'));
const label = conditions({ size, word });
const person = conditions({
  size,
  word,
  active: one<any[]>(true, false, Not(true), IsNull(), Not(IsNull())),
  address: conditions({ word, position: conditions({ size }), label }),
  firm: fc.oneof(
    {
      weight: 3,
      arbitrary: conditions({ size, word, people: conditions({ size, labels: label }) }),
    },
    one<any[]>(IsNull(), Not(IsNull()), In([1, 2]), Not(In([1])), Not(2)),
  ),
  labels: label,
  badge: conditions({ size }),
});

describe.each(DATABASES)('where() on %s', (name) => {
  let db: TestDatabase;
  let app: TestApp;

  beforeAll(async () => {
    db = await openDatabase(name, [Label, Firm, Person, Badge]);
    const { manager } = db.dataSource;
    const values = (id: number) => ({
      id,
      size: [null, 1, 2, 0, 3][id % 5],
      word: ['a', 'b', null, 'A'][id % 4],
    });
    const ref = (id: number) => (id ? { id } : null);
    await manager.insert(Label, [1, 2, 3, 4, 5].map(values));
    await manager.insert(Firm, [1, 2, 3, 4, 5].map(values));
    await manager.softDelete(Firm, 3);
    const people = Array.from({ length: PEOPLE }, (_, index) => ({
      ...values(index + 1),
      active: [true, false, null][index % 3],
      price: index,
      address: {
        word: values(index >> 1).word,
        position: { size: values(index >> 2).size },
        label: ref(index % 6),
      },
      firm: ref((index >> 1) % 6),
      labels: [[], [1], [1, 2], [2, 5], [3, 4, 5], [], [4]][index % 7].map(ref),
    }));
    await manager.save(Person, people as any[]);
    await manager.insert(
      Badge,
      [1, 2, 5, 8, 10].map((id) => ({ id, size: values(id).size, person: { id } })),
    );
    app = await startApp([
      rule({ entityClass: Person }, (criteria) => criteria.andExpression(where(criteria.user))),
    ]);
  });
  afterAll(() => db?.close());

  const ids = (rows: any[]) => rows.map(({ id }) => id).sort((a, b) => a - b);
  const ruled = (object: any) =>
    app.context
      .run(object, () => app.acl.apply(db.dataSource.createQueryBuilder(Person, 'p')).getMany())
      .then(ids);
  const found = (object: any) =>
    db.dataSource.manager.find(Person, { where: object, withDeleted: true }).then(ids);

  test('agrees with find on drawn conditions', async () => {
    let partial = 0;
    const property = fc.asyncProperty(person, async (object) => {
      const rows = await ruled(object);
      expect(rows).toEqual(await found(object));
      if (rows.length > 0 && rows.length < PEOPLE) partial++;
    });
    await fc.assert(property, { seed: 6, numRuns: 300 });
    expect(partial).toBeGreaterThan(180);
  }, 300_000);

  test.each<[string, () => any, number[]]>([
    [
      'a missing to-one has NULL in each field',
      () => ({ id: LessThan(13), firm: { size: IsNull() } }),
      [1, 2, 11, 12],
    ],
    [
      'a missing to-one is unequal to nothing',
      () => ({ id: LessThan(7), firm: { size: Not(1) } }),
      [5, 6],
    ],
    [
      'one member of a to-many meets all conditions',
      () => ({ id: LessThan(8), labels: { size: 1, word: 'b' } }),
      [2, 3],
    ],
    ['two members do not share the conditions', () => ({ labels: { size: 2, word: 'b' } }), []],
    ['Not leaves NULL out', () => ({ id: LessThan(6), size: Not(Between(1, 2)) }), [3, 4]],
    [
      'a dotted name reaches an embedded field',
      () => ({ id: LessThan(9), 'address.word': 'b' }),
      [3, 4],
    ],
    ['values pass the transformer', () => ({ price: Between(2, 3) }), [3, 4]],
  ])('%s', async (_title, object, expected) => {
    expect(await ruled(object())).toEqual(expected);
    expect(await found(object())).toEqual(expected);
  });

  test('Any is a list, and an entity stands for its key', async () => {
    expect(await ruled({ id: Any([2, 3]) })).toEqual([2, 3]);
    expect(await ruled({ id: Not(Any([2, 3])) })).toHaveLength(PEOPLE - 2);
    expect(await ruled({ firm: Object.assign(new Firm(), { id: 1 }) })).toEqual([3, 4, 15, 16]);
  });

  test.each([
    [{ nope: 1 }, /Person has no field "nope"/],
    [{ address: { nope: 1 } }, /no field "address.nope"/],
    [{ size: { value: 1 } }, /Person has no relation "size"/],
    [{ labels: MoreThan(1) }, /holds no key for its relation "labels"/],
    [{ size: [1, 2] }, /use IN for a list/],
  ])('refuses %j when the query is made', async (object, message) => {
    await expect(ruled(object)).rejects.toThrow(message);
  });
});

describe('where() refuses', () => {
  const loop: any = {};
  loop.firm = loop;

  test.each<[string, any, RegExp]>([
    ['undefined', { firm: { size: undefined } }, /at "firm.size": A value is undefined/],
    ['undefined in an operator', { size: Not(undefined) }, /at "size": A value is undefined/],
    ['undefined in a list', { size: In([1, undefined]) }, /A value is undefined/],
    ['undefined as a list', { size: In(undefined as any) }, /A value is undefined/],
    ['a value as a list', { size: In(1 as any) }, /IN needs a list/],
    ['null', { size: null }, /Use IsNull\(\)/],
    ['NaN', { size: NaN }, /NaN/],
    ['nothing', undefined, /needs a plain object/],
    ['text', 'size = 1', /needs a plain object/],
    ['an empty object', {}, /The object is empty/],
    ['an empty alternative', [{ size: 1 }, {}], /The object is empty/],
    ['an empty relation', { firm: {} }, /at "firm": The object is empty/],
    ['an empty list', [], /The list is empty/],
    ['an empty nested list', { firm: [] }, /at "firm": The list is empty/],
    ['an undefined alternative', { firm: [{ size: 1 }, undefined] }, /needs a plain object/],
    ['an empty And', { size: And() }, /need an operator/],
    ['Like with a wildcard inside', { word: Like('a_b%') }, /Like takes 'text%'/],
    ['Raw under Not', { word: Not(Raw('1')) }, /"raw" is not supported/],
    ['ArrayContains', { word: ArrayContains(['a']) }, /"arrayContains" is not supported/],
    ['an operator as a value', { size: MoreThan(Not(1)) }, /Only Not, And and Or/],
    ['an object that contains itself', loop, /nested over the limit/],
  ])('%s', (_title, object, message) => {
    expect(() => where(object)).toThrow(AccessRuleError);
    expect(() => where(object)).toThrow(message);
  });
});
