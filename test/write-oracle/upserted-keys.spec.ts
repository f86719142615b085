import {
  Column,
  Entity,
  type EntityManager,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { Chance } from './drawn/chance.js';
import { is, outcomeOf, useStage } from './support/stage.js';

/** No upsert here overwrites `origin`, so it tells a stored row from a new one under any key. */
@Entity()
class Seat {
  @PrimaryColumn() id!: number;
  @Column({ unique: true }) code!: string;
  @Column({ type: 'int', unique: true, nullable: true }) ticket!: number | null;
  @Column() mayBeMade!: number;
  @Column() mayBeEdited!: number;
  @Column({ default: 'new' }) origin!: string;
}

@Entity()
class Pass {
  @PrimaryColumn() tenant!: number;
  @PrimaryColumn() id!: number;
  @Column({ unique: true }) code!: string;
  @Column() mayBeMade!: number;
}

@Entity()
class Voucher {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ unique: true }) code!: string;
  @Column({ type: 'int', unique: true, nullable: true }) ticket!: number | null;
  @Column() mayBeEdited!: number;
}

@Entity()
class Booking {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Seat) seat!: Seat;
}

const STORED = [
  { id: 1, code: 'a', ticket: 1, mayBeMade: 0, mayBeEdited: 1, origin: 'stored' },
  { id: 2, code: 'b', ticket: null, mayBeMade: 1, mayBeEdited: 1, origin: 'stored' },
];

const seat = (id: number, code: string, mayBeMade = 1, mayBeEdited = 1) => ({
  id,
  code,
  mayBeMade,
  mayBeEdited,
});

const upsert =
  (rows: object[], by = 'code') =>
  (manager: EntityManager) =>
    manager.upsert(Seat, structuredClone(rows), [by]);

describe.each(DATABASES)('on %s, an upsert that may change primary keys', (name) => {
  const stage = useStage(name, {
    entities: [Seat, Pass, Voucher, Booking],
    rules: [
      rule({ entityClass: [Seat, Pass], permission: 'CREATE' }, (criteria) =>
        criteria.andExpression(is('mayBeMade', 1)),
      ),
      rule({ entityClass: [Seat, Voucher], permission: 'EDIT' }, (criteria) =>
        criteria.andExpression(is('mayBeEdited', 1)),
      ),
    ],
    rows: { seat: STORED },
  });

  test('gives a stored row a new key', async () => {
    await stage.as(upsert([seat(5, 'a'), seat(2, 'b'), seat(6, 'c')]));
    expect(await stage.column('seat', 'id')).toEqual([2, 5, 6]);
  });

  test('needs no CREATE to move one row', async () => {
    await stage.denied(upsert([seat(5, 'a', 0, 0)]));
    await stage.as(upsert([seat(5, 'a', 0)]));
    expect(await stage.column('seat', 'id')).toEqual([2, 5]);
  });

  test('judges a new row that takes the key which a stored row has lost', async () => {
    await stage.denied(upsert([seat(5, 'a'), seat(1, 'c', 0)]));
    await stage.as(upsert([seat(5, 'a'), seat(1, 'c')]));
    expect(await stage.column('seat', 'origin')).toEqual(['new', 'stored', 'stored']);
  });

  test.each(['a', 'A'])(
    'does so also if it takes it by rounding, after meeting %s',
    async (code) => {
      const outcome = await outcomeOf(stage.as(upsert([seat(5, code), seat(1.4, 'c', 0)])));
      expect(outcome).not.toBe('done');
      expect(await stage.rows('seat')).toEqual(STORED);
    },
  );

  test.each([
    ['alone', []],
    ['in a batch', [seat(2, 'b'), seat(6, 'c')]],
  ])("gets the database's error for a key that others point at, %s", async (_, others) => {
    await stage.reset({ booking: [{ id: 1, seatId: 1 }] });
    const outcome = await outcomeOf(stage.as(upsert([seat(5, 'a'), ...others])));
    expect(outcome).toMatch(/foreign key constraint/i);
    expect(await stage.rows('seat')).toEqual(STORED);
    await stage.denied(upsert([seat(5, 'a', 1, 0), ...others]));
  });

  test("gets the database's error for a key that a visible row has", async () => {
    const outcome = await outcomeOf(stage.as(upsert([seat(2, 'a')])));
    const plain = await outcomeOf(upsert([seat(2, 'a')])(stage.dataSource.manager));
    expect(plain).toMatch(/duplicate|unique/i);
    expect(outcome).toBe(plain);
    await stage.denied(upsert([seat(2, 'a', 1, 0)]));
  });

  test.each([[[{ id: 101 }]], [[{}, { id: 200, code: 'c', ticket: 3 }]]])(
    "gets the database's error also where keys are generated, with %j",
    async (given) => {
      const voucher = [1, 2].map((ticket) => ({
        id: 100 + ticket,
        code: 'ab'[ticket - 1],
        ticket,
        mayBeEdited: 1,
      }));
      await stage.reset({ voucher });
      const write = (mayBeEdited: number) => (manager: EntityManager) =>
        manager.upsert(
          Voucher,
          given.map((row) => ({ code: 'a', ticket: 2, mayBeEdited, ...row })),
          ['code'],
        );
      expect(await outcomeOf(stage.as(write(1)))).toMatch(/duplicate|unique/i);
      await stage.denied(write(0));
    },
  );

  test('sets the part of a key that its rows share', async () => {
    const pass = (code: string, id: number) => ({ tenant: 1, id, code, mayBeMade: 1 });
    await stage.dataSource.manager.insert(Pass, { ...pass('a', 1), mayBeMade: 0 });
    await stage.as((manager) =>
      manager
        .createQueryBuilder()
        .insert()
        .into(Pass)
        .values([pass('a', 7), pass('b', 8)])
        .orUpdate(['tenant', 'code'], ['code'])
        .execute(),
    );
    expect(await stage.column('pass', 'id')).toEqual([1, 8]);
  });

  test('judges a stored row itself, and not the new row that takes its code', async () => {
    await stage.denied(upsert([seat(1, 'c', 1, 0), seat(5, 'a')], 'id'));
    await stage.as(upsert([seat(1, 'c', 0, 1), seat(5, 'a', 1, 0)], 'id'));
    expect(await stage.column('seat', 'code')).toEqual(['c', 'b', 'a']);
  });

  test('does not judge a moved row by the new one that takes its other key', async () => {
    const rows = [
      { ...seat(5, 'A', 1, 0), ticket: 2 },
      { ...seat(6, 'c'), ticket: 1 },
    ];
    expect(await outcomeOf(stage.as(upsert(rows)))).not.toBe('done');
    expect(await stage.rows('seat')).toEqual(STORED);
  });

  test('leaves no forbidden row in any drawn batch', async () => {
    const chance = new Chance('keys');
    const flag = () => Number(!chance.oneIn(4));
    let allowed = 0;
    for (let round = 0; round < 300; round++) {
      const rows = chance.times(2, 3, () =>
        seat(chance.pick([1, 2, 5, 6]), chance.pick(['a', 'b', 'c', 'A']), flag(), flag()),
      );
      const outcome = await outcomeOf(stage.as(upsert(rows, chance.pick(['id', 'code']))));
      const table = await stage.rows('seat');
      if (outcome !== 'done') {
        expect({ rows, table }).toEqual({ rows, table: STORED });
        continue;
      }
      allowed++;
      const forbidden = table.filter(
        (row) => !row[row.origin === 'new' ? 'mayBeMade' : 'mayBeEdited'],
      );
      expect({ rows, forbidden }).toEqual({ rows, forbidden: [] });
      await stage.reset();
    }
    expect(allowed).toBeGreaterThan(10);
  });
});
