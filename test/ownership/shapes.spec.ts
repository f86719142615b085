import { Owned, OwnershipModule } from 'nestjs-access-rules';
import {
  ChildEntity,
  Column,
  DataSource,
  Entity,
  EntitySchema,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
} from 'typeorm';
import { startApp } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';
import { idsOf, LevelsFromUser } from './fixture.js';

@Entity()
class Team {
  // Shorter than the columns that point to it, and each of those has another length.
  @PrimaryColumn({ length: 10 }) code!: string;
  @Column({ type: 'varchar', length: 30, nullable: true }) parentCode!: string | null;
  @ManyToOne(() => Team, { createForeignKeyConstraints: false })
  @JoinColumn({ name: 'parentCode' })
  parent!: Team;
}

@Entity()
class Person {
  @PrimaryGeneratedColumn('uuid') key!: string;
  @Column({ unique: true }) name!: string;
  @Column({ length: 20 }) teamCode!: string;
  @ManyToOne(() => Team) @JoinColumn({ name: 'teamCode' }) team!: Team;
  @ManyToMany(() => Team, { createForeignKeyConstraints: false })
  @JoinTable({ name: 'loose' })
  teams!: Team[];
}

@Owned({ by: 'user', owner: 'ownerKey' })
abstract class Authored {
  @PrimaryColumn() id!: number;
  /** Text, where the key is a uuid. */
  @Column() ownerKey!: string;
}

@Entity()
class Memo extends Authored {}

@Entity()
@TableInheritance({ column: { name: 'kind', type: 'varchar' } })
class Paper {
  @PrimaryColumn() id!: number;
}

@Owned({ by: 'user', owner: 'author' })
@ChildEntity()
class Draft extends Paper {
  @ManyToOne(() => Person) author!: Person;
}

@ChildEntity()
class Sketch extends Draft {}

@Owned({ by: 'businessUnit', owner: 'team' })
@ChildEntity()
class TeamDraft extends Draft {
  @ManyToOne(() => Team) team!: Team;
}

class Audit {
  @ManyToOne(() => Person) owner!: Person;
}

@Owned({ by: 'user', owner: 'audit.owner', organization: 'tenant' })
@Entity()
class Report {
  @PrimaryColumn() id!: number;
  @Column() tenant!: string;
  @Column(() => Audit) audit!: Audit;
}

const Task = new EntitySchema<any>({
  name: 'Task',
  columns: { id: { type: Number, primary: true }, owner: { type: 'uuid' } },
});
Owned({ by: 'user', owner: 'owner' })(Task);

const ENTITIES = [Team, Person, Memo, Paper, Draft, Sketch, TeamDraft, Report, Task];

// Person n is in team n and owns row n. The teams: 1 ─ 2 ─ 3, and 4 alone.
const NUMBERS = [1, 2, 3, 4];
const keyOf = (n: number) => `00000000-0000-4000-8000-00000000000${n}`;

const withTeams = (businessUnits: string, parent?: string) => ({
  user: { entity: Person, businessUnits },
  businessUnit: { entity: Team, parent },
});

describe.each(DATABASES)('entities as people have them, on %s', (name) => {
  let db: TestDatabase;
  beforeAll(async () => {
    db = await openDatabase(name, ENTITIES);
    const { manager } = db.dataSource;
    for (const id of NUMBERS) {
      const [owner, team] = [{ key: keyOf(id) }, { code: `t${id}` }];
      await manager.insert(Team, { ...team, parentCode: id % 3 === 1 ? null : `t${id - 1}` });
      await manager.save(Person, { ...owner, name: `p${id}`, teamCode: team.code, teams: [team] });
      await manager.insert(Memo, { id, ownerKey: owner.key });
      await manager.insert(Task, { id, owner: owner.key });
      await manager.insert(Report, { id, tenant: id === 3 ? 'b' : 'a', audit: { owner } });
      await manager.save(manager.create(id % 2 ? Draft : Sketch, { id, author: owner }));
      await manager.save(
        manager.create(TeamDraft, { id: 10 + id, team, author: { key: keyOf(1) } }),
      );
    }
    await manager.save(manager.create(Paper, { id: 20 }));
  });
  afterAll(() => db.close());

  async function start(options: object, isKnown = true) {
    const app = await startApp(isKnown ? [{ provide: DataSource, useValue: db.dataSource }] : [], {
      imports: [OwnershipModule.forRoot({ ...options, accessLevels: LevelsFromUser } as any)],
    });
    return (entity: any, level: string, person = 2) =>
      app.context.run({ id: keyOf(person), organizationId: 'a', level }, async () => {
        const ids = async (climbTrees: boolean) => {
          const builder = db.dataSource.createQueryBuilder(entity, 'e');
          return idsOf(await app.acl.apply(builder, 'VIEW', { climbTrees }).getMany());
        };
        const descending = await ids(false);
        expect(await ids(true)).toEqual(descending);
        return descending;
      });
  }

  test.each([
    ['team', 'parent', true],
    ['team', 'parentCode', false],
    ['teamCode', 'parentCode', true],
    ['teamCode', 'parent', false],
    ['teams', 'parent', true],
  ])('without organizations, through %s and %s', async (units, parent, isKnown) => {
    const seen = await start(withTeams(units, parent), isKnown);
    for (const entity of [Memo, Task]) {
      expect(await seen(entity, 'BASIC')).toEqual([2]);
      expect(await seen(entity, 'LOCAL')).toEqual([2]);
      expect(await seen(entity, 'DEEP')).toEqual([2, 3]);
      expect(await seen(entity, 'DEEP', 1)).toEqual([1, 2, 3]);
      expect(await seen(entity, 'GLOBAL')).toEqual(NUMBERS);
    }
    expect(await seen(Report, 'DEEP', 1)).toEqual([1, 2]);
    expect(await seen(Report, 'GLOBAL')).toEqual([1, 2, 4]);
  });

  test('each class in one table obeys its nearest @Owned', async () => {
    const seen = await start(withTeams('team', 'parent'));
    expect(await seen(Paper, 'NONE')).toEqual([20]);
    expect(await seen(Paper, 'BASIC')).toEqual([2, 20]);
    expect(await seen(Paper, 'DEEP')).toEqual([2, 3, 12, 13, 20]);
    expect(await seen(Sketch, 'DEEP', 1)).toEqual([2]);
    expect(await seen(TeamDraft, 'LOCAL')).toEqual([12]);
  });

  test('without a parent DEEP is LOCAL, and without units both are BASIC', async () => {
    expect(await (await start(withTeams('team')))(Memo, 'DEEP')).toEqual([2]);
    const seen = await start({ user: { entity: Person } }, false);
    for (const level of ['LOCAL', 'DEEP']) expect(await seen(Task, level)).toEqual([2]);
    await expect(start({ user: { entity: Person } })).rejects.toThrow(
      /TeamDraft is by businessUnit, so OwnershipModule needs the option businessUnit/,
    );
  });

  test('memberships of a deleted unit join nobody', async () => {
    const seen = await start(withTeams('teams', 'parent'));
    const rows = [2, 4].map((n) => `('${keyOf(n)}', 'gone')`);
    await db.dataSource.query(`INSERT INTO loose VALUES ${rows.join(', ')}`);
    expect(await seen(Task, 'LOCAL')).toEqual([2]);
    expect(await seen(Task, 'DEEP')).toEqual([2, 3]);
  });

  test.each([true, false])('schemas alone will do (known to Nest: %s)', async (isKnown) => {
    const id = { type: 'bigint', primary: true } as const;
    const to = (target: string) => ({ type: 'many-to-one', target }) as const;
    const schema = (name: string, relations: object) =>
      new EntitySchema<any>({ name, columns: { id }, relations });
    const [Desk, Clerk, Letter] = [
      schema('Desk', { parent: to('Desk') }),
      schema('Clerk', { desk: to('Desk') }),
      schema('Letter', { owner: to('Clerk') }),
    ];
    Owned({ by: 'user', owner: 'owner' })(Letter);
    const { dataSource, close } = await openDatabase(name, [Desk, Clerk, Letter]);
    try {
      for (const id of [1, 2, 3]) {
        await dataSource.manager.insert(Desk, { id, parent: id === 3 ? { id: 2 } : null });
        await dataSource.manager.insert(Clerk, { id, desk: { id } });
        await dataSource.manager.insert(Letter, { id, owner: { id } });
      }
      const ownership = OwnershipModule.forRoot({
        user: { entity: Clerk, businessUnits: 'desk' },
        businessUnit: { entity: Desk, parent: 'parent' },
        accessLevels: LevelsFromUser,
      });
      const providers = isKnown ? [{ provide: DataSource, useValue: dataSource }] : [];
      const { acl, context } = await startApp(providers, { imports: [ownership] });
      const letters = await context.run({ id: '2', levels: { Letter: 'DEEP' } }, () =>
        acl.repository(dataSource.getRepository(Letter)).find({ relations: { owner: true } }),
      );
      expect(idsOf(letters.map(({ owner }) => owner)).map(Number)).toEqual([2, 3]);

      // Two ids that a double cannot tell apart, of clerks without a desk.
      await dataSource.query(
        'INSERT INTO clerk (id) VALUES (9007199254740992), (9007199254740993)',
      );
      await dataSource.query(
        'INSERT INTO letter VALUES (4, 9007199254740992), (5, 9007199254740993)',
      );
      const own = await context.run({ id: '9007199254740993', level: 'DEEP' }, () =>
        acl.repository(dataSource.getRepository(Letter)).find(),
      );
      expect(idsOf(own).map(Number)).toEqual([5]);
    } finally {
      await close();
    }
  });

  test("a chain of 1,500 units is followed to its end, or to MariaDB's limit", async () => {
    const { manager } = db.dataSource;
    for (let from = 0; from < 1500; from += 300) {
      const chain = Array.from({ length: 300 }, (_, step) => from + step);
      await manager.insert(
        Team,
        chain.map((n) => ({ code: `c${n}`, parentCode: n === 0 ? 't4' : `c${n - 1}` })),
      );
    }
    for (const id of [900, 1499]) {
      await manager.save(manager.create(TeamDraft, { id, team: { code: `c${id}` } }));
    }
    const seen = await start(withTeams('team', 'parent'));
    // MariaDB stops at max_recursive_iterations, 1,000 by default. That hides rows, and shows none.
    const expected = name === 'mariadb' ? [14, 900] : [14, 900, 1499];
    expect(await seen(TeamDraft, 'DEEP', 4)).toEqual(expected);
  });
});

test('an owner relation that refers to another column than the key is refused', async () => {
  @Owned({ by: 'user', owner: 'owner' })
  @Entity()
  class ByName {
    @PrimaryColumn() id!: number;
    @ManyToOne(() => Person) @JoinColumn({ referencedColumnName: 'name' }) owner!: Person;
  }
  const db = await openDatabase('sqlite', [Team, Person, ByName]);
  const starting = startApp([{ provide: DataSource, useValue: db.dataSource }], {
    imports: [OwnershipModule.forRoot({ user: { entity: Person }, accessLevels: LevelsFromUser })],
  });
  await expect(starting.finally(() => db.close())).rejects.toThrow(/refers to name.*Person.key/);
});
