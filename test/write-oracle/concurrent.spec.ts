import { AccessLevel, Owned, OwnershipModule } from 'nestjs-access-rules';
import {
  Column,
  Entity,
  type EntityManager,
  JoinTable,
  ManyToMany,
  ManyToOne,
  PrimaryColumn,
  type Relation,
} from 'typeorm';
import { SERVER_DATABASES } from '../support/databases.js';
import { outcomeOf, useStage } from './support/stage.js';

@Entity()
class Unit {
  @PrimaryColumn() id!: number;
  @Column({ default: '' }) name!: string;
  @ManyToOne(() => Unit) parent!: Relation<Unit> | null;
}

@Entity()
class Person {
  @PrimaryColumn() id!: number;
  @Column({ default: '' }) name!: string;
  @ManyToOne(() => Unit) unit!: Unit;
}

@Owned({ by: 'user', owner: 'owner' })
@Entity()
class Task {
  @PrimaryColumn() id!: number;
  @Column({ default: '' }) name!: string;
  @Column({ default: 0 }) score!: number;
  @ManyToOne(() => Person) owner!: Person;
  @ManyToOne(() => Person) reviewer!: Person | null;
  @ManyToMany(() => Person) @JoinTable({ name: 'watcher' }) watchers!: Person[];
}

class LevelOfUser {
  getAccessLevel(user: any) {
    return user.level;
  }
}

const WRITERS = [1, 2, 3];
const ROUNDS = Number(process.env.WRITE_ROUNDS ?? 8);
const POOL = 4;

/** `id` is new in each call, and `me` is the writer. All writers are in unit 2, below unit 1. */
type Write = (manager: EntityManager, id: number, me: number) => Promise<unknown>;

const { LOCAL, DEEP } = AccessLevel;
const WRITES: [string, AccessLevel, Write][] = [
  ['save a new user into their unit', LOCAL, (m, id) => m.save(Person, { id, unit: { id: 2 } })],
  ['insert a user into their unit', LOCAL, (m, id) => m.insert(Person, { id, unit: { id: 2 } })],
  ['add a user further down', DEEP, (m, id) => m.save(Person, { id, unit: { id: 3 } })],
  ['save a new sub-unit', DEEP, (m, id) => m.save(Unit, { id, parent: { id: 2 } })],
  ['insert a sub-unit further down', DEEP, (m, id) => m.insert(Unit, { id, parent: { id: 3 } })],
  ['rename themselves', LOCAL, (m, id, me) => m.save(Person, { id: me, name: `${id}` })],
  ['save one row', LOCAL, (m, id) => m.save(Task, { id: 1, name: `${id}` })],
  [
    'save a link of one row',
    DEEP,
    (m, id, me) => m.save(Task, { id: 1, name: `${id}`, reviewer: { id: me } }),
  ],
  ['update a link of one row', LOCAL, (m, _, me) => m.update(Task, 1, { reviewer: { id: me } })],
  ['hand one row to each other', LOCAL, (m, _, me) => m.update(Task, 1, { owner: { id: me } })],
  ['increment one row', DEEP, (m) => m.increment(Task, { id: 1 }, 'score', 1)],
  [
    'upsert one row',
    LOCAL,
    (m, id) => m.upsert(Task, { id: 1, name: `${id}`, owner: { id: 1 } }, ['id']),
  ],
  ['upsert new rows', LOCAL, (m, id, me) => m.upsert(Task, { id, owner: { id: me } }, ['id'])],
  [
    'add rows with links',
    DEEP,
    (m, id, me) => m.save(Task, { id, owner: { id: me }, watchers: [{ id: 1 }, { id: 2 }] }),
  ],
  [
    'add and remove their own link to one row',
    LOCAL,
    async (m, _, me) => {
      await m.createQueryBuilder().relation(Task, 'watchers').of(1).add(me);
      await m.createQueryBuilder().relation(Task, 'watchers').of(1).remove(me);
    },
  ],
  [
    'add and remove a user',
    LOCAL,
    async (m, id) => m.remove(await m.save(m.create(Person, { id, unit: { id: 2 } }))),
  ],
];

const SERVERS = SERVER_DATABASES.flatMap((name) =>
  (name === 'mariadb' ? ['OFF', 'ON'] : ['']).map((isolation) => ({
    name,
    isolation,
    title: isolation ? `${name} with innodb_snapshot_isolation ${isolation}` : name,
  })),
);

if (SERVERS.length === 0) test.skip('concurrent writers need a server', () => {});

const onServers = SERVERS.length > 0 ? describe.each(SERVERS) : () => {};

onServers('on $title, colleagues at the same time', ({ name, isolation }) => {
  const stage = useStage(name, {
    entities: [Unit, Person, Task],
    options: { poolSize: POOL },
    imports: [
      OwnershipModule.forRoot({
        user: { entity: Person, businessUnits: 'unit' },
        businessUnit: { entity: Unit, parent: 'parent' },
        accessLevels: LevelOfUser,
      }),
    ],
    rows: {
      unit: [1, 2, 3].map((id) => ({ id, parentId: id - 1 || null })),
      person: WRITERS.map((id) => ({ id, unitId: 2 })),
      task: [{ id: 1, ownerId: 1 }],
    },
  });

  beforeAll(async () => {
    if (!isolation) return;
    const runners = Array.from({ length: POOL }, () => stage.dataSource.createQueryRunner());
    for (const runner of runners)
      await runner.query(`SET innodb_snapshot_isolation = ${isolation}`);
    for (const runner of runners) await runner.release();
  });

  async function failuresOf(write: Write, level: AccessLevel, manager: EntityManager) {
    const outcomes: string[] = [];
    for (let round = 1; round <= ROUNDS; round++) {
      const writes = WRITERS.map((id) =>
        outcomeOf(stage.as(() => write(manager, round * 10 + id, id), { id, level })),
      );
      outcomes.push(...(await Promise.all(writes)));
    }
    const counts = Object.values(await stage.tables()).map((rows) => rows.length);
    return { failures: outcomes.filter((outcome) => outcome !== 'done'), counts };
  }

  test.each(WRITES)('%s at %s', async (_, level, write) => {
    const plain = await failuresOf(write, level, stage.dataSource.manager);
    await stage.reset();
    expect(plain.failures).toEqual([]);
    expect(await failuresOf(write, level, stage.manager)).toEqual(plain);
  });
});
