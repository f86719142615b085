import {
  AccessDeniedError,
  Comparison,
  type Criteria,
  Path,
  Previous,
  Related,
} from 'nestjs-access-rules';
import {
  Column,
  type DataSource,
  Entity,
  type EntityManager,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type Relation,
  VersionColumn,
} from 'typeorm';
import { rule, startApp } from '../support/app.js';
import { DATABASES, openDatabase } from '../support/databases.js';

@Entity()
class Meter {
  @PrimaryColumn() id!: number;
  @Column({ default: 0 }) tenant!: number;
  @Column({ type: 'double precision', default: 0 }) reading!: number;
  @Column({ type: 'decimal', precision: 12, scale: 2, default: 0 }) price!: number;
  @Column({ type: 'date', default: '2020-01-01' }) due!: string;
  @Column({ default: '' }) label!: string;
  @Column({ default: '' }) note!: string;
  @VersionColumn({ default: 1 }) version!: number;
}

/** Visible while it has a key for user 1. */
@Entity()
class Room {
  @PrimaryColumn() id!: number;
  @OneToMany(() => RoomKey, (key) => key.room) keys!: RoomKey[];
}

@Entity()
class RoomKey {
  @PrimaryColumn() id!: string;
  @Column() userId!: number;
  @ManyToOne(() => Room, (room) => room.keys, { deferrable: 'INITIALLY DEFERRED' })
  room!: Relation<Room> | null;
}

const is = (field: string, value: unknown) => new Comparison(new Path(field), '=', value);
const never = (criteria: Criteria, operator: '>=' | '=', field: string) =>
  criteria.requireAfter(new Comparison(new Path(field), operator, new Previous(field)));

const RULES = [
  rule({ entityClass: Meter }, (criteria) => {
    criteria.restrict(is('tenant', 7));
    if (criteria.permission === 'VIEW') criteria.restrictField('version', is('id', 0));
    if (criteria.permission === 'CREATE') criteria.preset('tenant', 7);
    if (criteria.permission !== 'EDIT') return;
    for (const field of ['reading', 'price', 'due']) never(criteria, '>=', field);
    never(criteria, '=', 'label');
  }),
  rule({ entityClass: Room, permission: ['VIEW', 'DELETE'] }, (criteria) =>
    criteria.andExpression(new Related('keys', is('userId', 1))),
  ),
  rule({ entityClass: RoomKey }, (criteria) => criteria.andExpression(is('userId', 1))),
];

describe.each(DATABASES)('on %s', (name) => {
  let dataSource: DataSource;
  let close: () => Promise<void>;
  let manager: EntityManager;
  let plain: EntityManager;
  const denied = (write: Promise<unknown>) => expect(write).rejects.toThrow(AccessDeniedError);

  beforeAll(async () => {
    ({ dataSource, close } = await openDatabase(name, [Meter, Room, RoomKey]));
    plain = dataSource.manager;
    manager = (await startApp(RULES)).acl.manager(plain);
  });
  beforeEach(async () => {
    dataSource.subscribers.length = 0;
    for (const table of ['room_key', 'room', 'meter']) await plain.query(`DELETE FROM ${table}`);
    await plain.insert(Meter, { id: 1, tenant: 7, reading: 0.1 + 0.2, price: 10.5, label: "it's" });
  });
  afterAll(() => close());

  test('Previous keeps the type and the last digit of a value', async () => {
    await denied(manager.update(Meter, 1, { reading: 0.3 }));
    await denied(manager.update(Meter, 1, { price: 9.99 }));
    await denied(manager.update(Meter, 1, { due: '2019-12-31' }));
    await denied(manager.update(Meter, 1, { label: 'its' }));
    await manager.update(Meter, 1, { note: 'same' });
    await manager.update(Meter, 1, { price: 100, due: '2020-10-01' });
    expect(await plain.findOneBy(Meter, { id: 1 })).toMatchObject({
      note: 'same',
      due: '2020-10-01',
    });
  });

  test('Previous belongs to each row of a large update', async () => {
    const rows = Array.from({ length: 600 }, (_, at) => ({
      id: at + 2,
      tenant: 7,
      reading: at + 2,
    }));
    await plain
      .createQueryBuilder()
      .insert()
      .into(Meter)
      .values(rows)
      .updateEntity(false)
      .execute();
    const setTo = (sql: string) =>
      manager
        .createQueryBuilder()
        .update(Meter)
        .set({ reading: () => sql })
        .execute();
    await denied(setTo('CASE WHEN id = 590 THEN 589 ELSE id END'));
    expect(await setTo('id')).toMatchObject({ affected: 601 });
  });

  test('a hidden version still counts the changes, and is not read back', async () => {
    await manager.update(Meter, 1, { note: 'a' });
    expect(await manager.save(Meter, { id: 1, note: 'b' })).toMatchObject({ version: null });
    expect(await plain.findOneBy(Meter, { id: 1 })).toMatchObject({ version: 3 });
  });

  test('a preset joins an insert that lists its columns', async () => {
    const into = () => manager.createQueryBuilder().insert().into(Meter, ['id', 'note']);
    await into().values({ id: 2, note: 'listed' }).execute();
    const expected = [[2, 7, 'listed']];
    if (process.env.TYPEORM?.startsWith('0.3') !== true) {
      await into()
        .valuesFromSelect((select) =>
          select
            .select('m.id + 2', 'id')
            .addSelect("'copied'", 'note')
            .from(Meter, 'm')
            .where('m.id = 1'),
        )
        .execute();
      expected.push([3, 7, 'copied']);
    }
    const stored = await plain.find(Meter, { order: { id: 'ASC' }, skip: 1, take: 5 });
    expect(stored.map(({ id, tenant, note }) => [id, tenant, note])).toEqual(expected);
  });

  test('a forbidden row is denied where orIgnore would skip it', async () => {
    const insert = (tenant: number) =>
      manager
        .createQueryBuilder()
        .insert()
        .into(Meter)
        .values({ id: 1, tenant })
        .orIgnore()
        .updateEntity(false)
        .execute();
    await denied(insert(8));
    await insert(7);
    expect(await plain.count(Meter)).toBe(1);
  });

  test('a listener may clear away what the rule of a removal looks up', async () => {
    await plain.insert(Room, { id: 1 });
    await plain.insert(RoomKey, { id: 'a', userId: 1, room: { id: 1 } });
    dataSource.subscribers.push({
      beforeRemove: async (event) => void (await event.manager.query('DELETE FROM room_key')),
    });
    await manager.remove(Room, { id: 1 } as Room);
    expect(await plain.count(Room)).toBe(0);
  });

  if (name === 'mariadb') {
    test('a number for a text key reaches no other row than the one it spells', async () => {
      await plain.insert(Room, { id: 1 });
      await plain.insert(RoomKey, [
        { id: '1', userId: 1, room: { id: 1 } },
        { id: '2', userId: 1 },
        { id: '02', userId: 2 },
      ]);
      await manager.save(Room, { id: 1, keys: [{ id: '1' }, { id: 2 as never }] });
      const linked = await plain.findBy(RoomKey, { room: { id: 1 } });
      expect(linked.map(({ id }) => id).sort()).toEqual(['1', '2']);
    });
  } else {
    test('a deferred link is judged at the commit', async () => {
      const childFirst = (maker: (inner: EntityManager) => EntityManager) =>
        manager.transaction(async (inner) => {
          await inner.insert(RoomKey, { id: 'a', userId: 1, room: { id: 5 } });
          await maker(inner).insert(Room, { id: 5 });
        });
      // Somebody else's room must not become visible through a key that was waiting for it.
      await denied(childFirst((inner) => inner.queryRunner!.manager));
      expect(await plain.count(RoomKey)).toBe(0);
      await childFirst((inner) => inner);
      expect(await manager.count(Room)).toBe(1);
    });
  }
});
