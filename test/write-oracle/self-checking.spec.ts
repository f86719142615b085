import { AccessLevel, Negation, Owned, OwnershipModule } from 'nestjs-access-rules';
import {
  Between,
  Column,
  Entity,
  type EntityManager,
  In,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  type Relation,
} from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { is, outcomeOf, useStage } from './support/stage.js';

// Writes that set what a rule reads. On a server their one statement checks its own rows.

@Entity()
class Unit {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Unit) parent!: Relation<Unit> | null;
}

@Entity()
class Person {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Unit) unit!: Unit | null;
}

@Owned({ by: 'user', owner: 'owner' })
@Entity()
class Task {
  @PrimaryColumn() id!: number;
  @Column({ default: 'old' }) name!: string;
  @ManyToOne(() => Person) owner!: Person | null;
}

@Owned({ by: 'user', owner: 'owner' })
@Entity()
class Memo {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ unique: true }) code!: string;
  @ManyToOne(() => Person) owner!: Person;
}

/** Of tenant 1, and not to be edited once it is closed or has the greatest weight. */
@Entity()
class Ticket {
  @PrimaryColumn() id!: number;
  @Column() tenant!: number;
  @Column({ type: 'simple-enum', enum: ['open', 'held', 'closed'] }) stage!: string;
  @Column({ type: 'smallint' }) weight!: number;
}

/** Of tenant 1 and shelf 1. */
@Entity()
class Label {
  @PrimaryColumn() id!: number;
  @Column() tenant!: number;
  @Column() shelf!: number;
}

class Levels {
  getAccessLevel(user: any, _entity: unknown, permission: string) {
    return user[permission] ?? AccessLevel.DEEP;
  }
}

/** More than are checked by climbing from each. */
const MANY = 150;
const numbers = (from: number, count: number) =>
  Array.from({ length: count }, (_, at) => from + at);

// User 1 is in unit 2, and so reaches the persons 1 to 3. Person 4 is above, 5 beside, 6 nowhere.
const UNITS = [2, 3, 4, 1, 5, null];
const ownerOf = (id: number) => (id <= MANY ? (id % 3) + 1 : [4, 5, 6, null][id % 4]);
const TASKS = numbers(1, MANY + 8).map((id) => ({ id, name: 'old', ownerId: ownerOf(id) }));
const task = (id: number, owner = ownerOf(id)) => ({ id, name: 'new', owner: { id: owner! } });

describe.each(DATABASES)('on %s', (name) => {
  const isServer = name !== 'sqlite';
  const stage = useStage(name, {
    entities: [Unit, Person, Task, Memo, Ticket, Label],
    imports: [
      OwnershipModule.forRoot({
        user: { entity: Person, businessUnits: 'unit' },
        businessUnit: { entity: Unit, parent: 'parent' },
        accessLevels: Levels,
      }),
    ],
    rules: [
      rule({ entityClass: Label }, (criteria) =>
        criteria.andExpression(is('tenant', 1)).restrict(is('shelf', 1)),
      ),
      rule({ entityClass: Ticket }, (criteria) =>
        criteria
          .andExpression(is('tenant', 1))
          .andExpression(new Negation(is('stage', 'closed')))
          .andExpression(new Negation(is('weight', 32_767))),
      ),
    ],
    rows: {
      unit: [null, 1, 2, 3, 1].map((parentId, at) => ({ id: at + 1, parentId })),
      person: UNITS.map((unitId, at) => ({ id: at + 1, unitId })),
      task: TASKS,
      ticket: [1, 2].map((id) => ({ id, tenant: id, stage: 'open', weight: 1 })),
    },
  });
  const sends = async (expected: string[], write: (manager: EntityManager) => Promise<any>) => {
    const sent: string[] = [];
    stage.subscribe({ beforeQuery: ({ query }) => void sent.push(query.trim().split(' ')[0]) });
    const result = await stage.as(write);
    if (isServer) expect(sent).toEqual(expected);
    return result;
  };
  const tasks = async () => (await stage.rows('task')).toSorted((a, b) => a.id - b.id);

  describe.each([3, MANY])('at DEEP, with %i rows', (count) => {
    const ids = numbers(MANY - count + 1, count);
    const upsert = (rows: object[]) => (manager: EntityManager) =>
      manager.upsert(Task, rows, ['id']);

    test('an upsert of stored, handed over and new rows is a select and a write', async () => {
      const rows = [...ids.map((id) => task(id, id % 2 ? 3 : ownerOf(id))), task(900, 2)];
      await sends(['SELECT', 'INSERT'], upsert(rows));
      const written = rows.map(({ id, owner }) => ({ id, name: 'new', ownerId: owner.id }));
      const others = TASKS.filter(({ id }) => !ids.includes(id));
      expect(await tasks()).toEqual([...others, ...written].sort((a, b) => a.id - b.id));
    });

    test.each<[string, object]>([
      ...[1, 2, 3, 4].map((at): [string, object] => [
        `takes a row of ${ownerOf(MANY + at)}`,
        task(MANY + at, 1),
      ]),
      ['gives a row to somebody above', task(1, 4)],
      ['makes a row for somebody in no unit', task(900, 6)],
      ['makes a row for somebody who does not exist', task(900, 99)],
    ])('an upsert is denied if it %s', async (_, row) => {
      await stage.denied(upsert([...ids.slice(1).map((id) => task(id)), row]));
    });

    test('an insert is a select and a write', async () => {
      const rows = numbers(900, count).map((id) => task(id, (id % 3) + 1));
      await stage.denied((manager) => manager.insert(Task, [...rows, task(899, 5)]));
      await sends(['SELECT', 'INSERT'], (manager) => manager.insert(Task, rows));
      expect(await tasks()).toHaveLength(TASKS.length + count);
    });

    test.each([
      ['list', In(numbers(ids[0], count + 8))],
      ['range', Between(ids[0], 999)],
    ])('a new owner for a %s of keys reaches only permitted rows', async (_, id) => {
      await stage.denied((manager) => manager.update(Task, { id }, { owner: { id: 5 } }));
      const result = await sends(['SELECT', 'UPDATE'], (manager) =>
        manager.update(Task, { id }, { owner: { id: 3 } }),
      );
      expect(result).toMatchObject({ affected: count, raw: [] });
      expect(await tasks()).toEqual(
        TASKS.map((row) => (ids.includes(row.id) ? { ...row, ownerId: 3 } : row)),
      );
    });

    test('without ASSIGN, only an upsert that keeps the owners is allowed', async () => {
      const user = { id: 1, ASSIGN: AccessLevel.NONE };
      await stage.denied(upsert(ids.map((id) => task(id, 3))), user);
      await stage.as(upsert(ids.map((id) => task(id))), user);
      expect((await tasks()).filter((row) => row.name === 'new')).toHaveLength(count);
    });
  });

  test('an upsert that needs the whole check uses up no generated key', async () => {
    const memo = (code: string, id: number) => ({ code, owner: { id } });
    const write = (code: string, user?: object) =>
      stage.as((manager) => manager.upsert(Memo, [memo('a', 2), memo(code, 1)], ['code']), user);
    await stage.dataSource.manager.insert(Memo, memo('a', 2));
    await write('b');
    await write('c');
    await write('d', { id: 1, CREATE: AccessLevel.BASIC });
    const [, b, c, d] = (await stage.rows('memo')).toSorted((x, y) => x.id - y.id);
    expect(d.id - c.id).toBe(c.id - b.id);
  });

  test('an insert that ignores conflicts is one statement if it gives what the rule compares', async () => {
    await stage.reset({ label: [{ id: 1, tenant: 2, shelf: 1 }] });
    const ignoring = (met: object) => (manager: EntityManager) =>
      manager
        .createQueryBuilder()
        .insert()
        .into(Label)
        .values([
          { id: 2, tenant: 1, shelf: 1 },
          { id: 1, tenant: 1, shelf: 1, ...met },
        ])
        .orIgnore()
        .execute();
    await stage.denied(ignoring({ tenant: 2 }));
    await stage.denied(ignoring({ shelf: 2 }));
    await sends(['INSERT'], ignoring({}));
    expect(await stage.column('label', 'tenant')).toEqual([2, 1]);
  });

  describe('an update of a column that the rule compares', () => {
    const update = (values: object) => (manager: EntityManager) =>
      manager.update(Ticket, { id: In([1, 2]) }, values);

    test.each([{ stage: 'held' }, { tenant: 1, weight: 2 }, { tenant: 1 }])(
      'is one statement with %j',
      async (values) => {
        const [own, other] = await stage.rows('ticket');
        expect((await sends(['UPDATE'], update(values))).affected).toBe(1);
        expect(await stage.rows('ticket')).toEqual([{ ...own, ...values }, other]);
      },
    );

    test.each([{ stage: 'closed' }, { tenant: 2 }, { tenant: 1, weight: 32_767 }])(
      'is denied with %j, and leaves a transaction usable',
      async (values) => {
        await stage.denied(update(values));
        await stage.as((outer) =>
          outer.transaction(async (manager) => {
            expect(await outcomeOf(update(values)(manager))).toBe('denied');
            await update({ stage: 'held' })(manager);
          }),
        );
        expect(await stage.column('ticket', 'stage')).toEqual(['held', 'open']);
      },
    );

    test("is one statement beside another entity's subscriber", async () => {
      stage.subscribe({ listenTo: () => Task, beforeUpdate() {}, beforeInsert() {} });
      await sends(['UPDATE'], update({ stage: 'held' }));
    });

    test.each([Ticket, Object])('undoes what a subscriber to %p wrote', async (target) => {
      stage.subscribe({
        listenTo: () => target,
        beforeUpdate: ({ manager }) => manager.insert(Unit, { id: 9 }),
      });
      await stage.denied(update({ stage: 'closed' }));
      await stage.as(update({ stage: 'held' }));
      expect(await stage.column('unit', 'id')).toContain(9);
    });

    test('is judged by what its SQL computes', async () => {
      await stage.denied((manager) => manager.increment(Ticket, { id: 1 }, 'weight', 32_766));
      await stage.as((manager) => manager.increment(Ticket, { id: 1 }, 'weight', 2));
      expect(await stage.column('ticket', 'weight')).toEqual([3, 1]);
    });

    if (name === 'postgres') {
      test('returns just what the caller asks for', async () => {
        const { raw } = await sends(['UPDATE'], (manager) =>
          manager
            .createQueryBuilder()
            .update(Ticket)
            .set({ stage: 'held' })
            .returning('id')
            .execute(),
        );
        expect(raw).toEqual([{ id: 1 }]);
      });
    }

    if (name !== 'mariadb') return;

    const inMode = (mode: string, values: object) => (outer: EntityManager) =>
      outer.transaction(async (manager) => {
        const set = (sql: string) => manager.queryRunner!.query(`SET sql_mode = ${sql}`);
        await set(`'${mode}'`);
        await update(values)(manager).finally(() => set('DEFAULT'));
      });

    test('is judged by what the server stores', async () => {
      await stage.denied(update({ stage: 'CLOSED' }));
      await stage.denied(inMode('', { weight: 99_999 }));
    });

    test('is judged also where assignments read the old row', async () => {
      await stage.denied(inMode('SIMULTANEOUS_ASSIGNMENT', { stage: 'closed' }));
      await stage.as(inMode('SIMULTANEOUS_ASSIGNMENT', { stage: 'held' }));
      expect(await stage.column('ticket', 'stage')).toEqual(['held', 'open']);
    });
  });

  if (!isServer) return;

  describe('a row that another request writes between the select and the upsert', () => {
    async function outcomeAfter(rival: (manager: EntityManager) => Promise<unknown>) {
      let isDue = true;
      stage.subscribe({
        async beforeQuery({ query }) {
          if (!isDue || !query.trim().startsWith('INSERT')) return;
          isDue = false;
          await rival(stage.dataSource.manager);
        },
      });
      return outcomeOf(
        stage.as((manager) => manager.upsert(Task, [task(1), task(900, 1)], ['id'])),
      );
    }
    const names = async () =>
      (await tasks()).filter((row) => row.name === 'new').map(({ id }) => id);

    test.each<[string, (manager: EntityManager, owner: { id: number }) => Promise<unknown>]>([
      ['handed over', (manager, owner) => manager.update(Task, 1, { owner })],
      ['inserted', (manager, owner) => manager.insert(Task, { id: 900, owner })],
    ])('is judged as it is then, when %s', async (_, rival) => {
      expect(await outcomeAfter((manager) => rival(manager, { id: 5 }))).toBe('denied');
      expect(await names()).toEqual([]);
      await stage.reset();
      expect(await outcomeAfter((manager) => rival(manager, { id: 3 }))).toBe('done');
      expect(await names()).toEqual([1, 900]);
    });
  });
});
