import { AccessDeniedError } from 'nestjs-access-rules';
import {
  Column,
  Entity,
  type EntityManager,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type Relation,
  VersionColumn,
} from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { is, IS_OLD_TYPEORM, useStage } from './support/stage.js';

class Bank {
  @Column({ type: 'varchar', nullable: true }) iban!: string | null;
}

@Entity()
class Office {
  @PrimaryColumn() id!: number;
  @OneToMany(() => Employee, (employee) => employee.office, { cascade: true }) staff!: Employee[];
  @OneToMany(() => Employee, (employee) => employee.clinic) patients!: Employee[];
}

@Entity()
class Employee {
  @PrimaryColumn() id!: number;
  @Column({ default: '' }) name!: string;
  @Column({ default: 2 }) managerId!: number;
  @Column({ type: 'int', nullable: true }) note!: number | null;
  /** Only the manager sees and sets these three. */
  @Column({ type: 'int', nullable: true }) salary!: number | null;
  @Column(() => Bank) bank!: Bank;
  @ManyToOne(() => Office, (office) => office.patients) clinic!: Relation<Office> | null;
  /** Only the manager sees it, and anybody may set it. */
  @Column({ default: 5 }) rating!: number;
  /** Everybody sees it, and only the manager sets it. */
  @Column({ default: 'junior' }) title!: string;
  @ManyToOne(() => Office, (office) => office.staff) office!: Relation<Office>;
  @VersionColumn({ default: 1 }) version!: number;
}

const managed = ({ user }: any) => is('managerId', user.id);
const RULES = [
  rule({ entityClass: Employee }, (criteria) =>
    criteria.restrictField(['salary', 'bank', 'clinic'], managed(criteria)),
  ),
  rule({ entityClass: Employee, permission: 'VIEW' }, (criteria) =>
    criteria.restrictField('rating', managed(criteria)),
  ),
  rule({ entityClass: Employee, permission: 'EDIT' }, (criteria) =>
    criteria.restrictField('title', managed(criteria)),
  ),
];

/** User 1 manages employee 1, and not employee 2. */
const staff = (hidden: object = {}) =>
  [1, 2].map((id) => ({
    ...{
      id,
      managerId: id,
      salary: id * 100,
      bankIban: `DE${id}`,
      clinicId: 2,
      rating: 7,
      officeId: 1,
    },
    ...(id === 2 && hidden),
  }));
const OTHER_VALUES = [
  { salary: 900, bankIban: 'FR9', clinicId: 1, rating: 9 },
  { salary: null, bankIban: null, clinicId: null, rating: 5 },
];

type Write = (manager: EntityManager) => Promise<any>;

describe.each(DATABASES)('on %s', (name) => {
  const stage = useStage(name, {
    entities: [Office, Employee],
    rules: RULES,
    rows: { office: [{ id: 1 }, { id: 2 }], employee: staff() },
  });
  const { as, denied } = stage;
  const second = async () => (await stage.rows('employee'))[1];
  const load = (m: EntityManager) =>
    m.findOneOrFail(Employee, { where: { id: 2 }, relations: { clinic: true } });
  const update = (m: EntityManager) => m.createQueryBuilder().update(Employee);
  const insert = (m: EntityManager) => m.createQueryBuilder().insert().into(Employee);
  const relation = (m: EntityManager, entity: any, property: string, id: number) =>
    m.createQueryBuilder().relation(entity, property).of(id);
  const renamed = (employee: object) => Object.assign(employee, { name: 'renamed' });

  test.each<[string, Write]>([
    ['the loaded object', async (m) => m.save(renamed(await load(m)))],
    ['a copy', async (m) => m.save(Employee, renamed({ ...(await load(m)) }))],
    [
      'a copy through JSON',
      async (m) => m.save(Employee, renamed(JSON.parse(JSON.stringify(await load(m))))),
    ],
    [
      'a preloaded object',
      async (m) => m.save(await m.preload(Employee, { id: 2, name: 'renamed' })),
    ],
    ['an embedded null', (m) => m.save(Employee, { id: 2, name: 'renamed', bank: null as any })],
    [
      'one object twice',
      async (m) => m.save(renamed(await m.save(Object.assign(await load(m), { note: 1 })))),
    ],
    [
      'a cascade',
      async (m) => {
        const office = await m.findOneOrFail(Office, {
          where: { id: 1 },
          relations: { staff: { clinic: true } },
        });
        office.staff.forEach(renamed);
        await m.save(office);
      },
    ],
    [
      'the other side of a hidden relation',
      async (m) => {
        await m.save(
          await m.findOneOrFail(Office, { where: { id: 2 }, relations: { patients: true } }),
        );
        await m.save(Office, { id: 2, patients: [] });
        await relation(m, Office, 'patients', 2).remove(2);
        await m.update(Employee, 2, { name: 'renamed' });
      },
    ],
  ])('hidden values stay through a save of %s', async (_, write) => {
    await as(write);
    expect(await second()).toMatchObject({ ...staff()[1], name: 'renamed' });
  });

  test('a save of an unchanged object writes nothing', async () => {
    const before = await stage.tables();
    await as(async (m) => m.save(await load(m)));
    expect(await stage.tables()).toEqual(before);
  });

  test('a hidden value stays when the same save makes it visible', async () => {
    await as(async (m) => m.save(Object.assign(await load(m), { managerId: 1 })));
    expect(await second()).toMatchObject({ ...staff()[1], managerId: 1 });
  });

  test.each<[string, string, (id: number) => Write]>([
    ['salary', 'save', (id) => (m) => m.save(Employee, { id, salary: 1 })],
    ['salary', 'update', (id) => (m) => m.update(Employee, id, { salary: null })],
    ['salary', 'increment', (id) => (m) => m.increment(Employee, { id }, 'salary', 1)],
    ['salary', 'upsert', (id) => (m) => m.upsert(Employee, { id, salary: 1 }, ['id'])],
    ['salary', 'a cascade', (id) => (m) => m.save(Office, { id: 2, staff: [{ id, salary: 1 }] })],
    [
      'salary',
      'a save that takes the row over',
      (id) => (m) => m.save(Employee, { id, managerId: 1, salary: 1 }),
    ],
    ['salary', 'a new row', (id) => (m) => m.save(Employee, { id: 3, managerId: id, salary: 1 })],
    [
      'salary',
      'a new row from SQL',
      (id) => (m) => m.insert(Employee, { id: 3, managerId: id, salary: () => '1' }),
    ],
    ['bank', 'save', (id) => (m) => m.save(Employee, { id, bank: { iban: 'x' } })],
    ['clinic', 'save', (id) => (m) => m.save(Employee, { id, clinic: { id: 1 } })],
    ['clinic', 'a relation builder', (id) => (m) => relation(m, Employee, 'clinic', id).set(1)],
    ['clinic', 'the other side', (id) => (m) => relation(m, Office, 'patients', 1).add(id)],
    [
      'clinic',
      'a save of the other side',
      (id) => (m) => m.save(Office, { id: 1, patients: [{ id }] }),
    ],
    ['title', 'save', (id) => (m) => m.save(Employee, { id, title: 'senior' })],
    ['title', 'update', (id) => (m) => m.update(Employee, id, { title: 'senior' })],
  ])('only the manager sets %s through %s, and the denial names it', async (field, _, write) => {
    const before = await stage.tables();
    expect((await denied(write(2))).message).toContain(field);
    await as(write(1));
    expect(await stage.tables()).not.toEqual(before);
  });

  test('a field that is read-only may be given the value that it has', async () => {
    await as((m) => m.save(Employee, { id: 2, title: 'junior', name: 'saved' }));
    await as((m) => m.update(Employee, 2, { title: 'junior', note: 1 }));
    expect(await second()).toMatchObject({ name: 'saved', note: 1 });
  });

  test('SET copies NULL for a hidden value', async () => {
    await as((m) =>
      update(m)
        .set({ note: () => 'salary' })
        .execute(),
    );
    expect(await stage.column('employee', 'note')).toEqual([100, null]);
    await as((m) =>
      update(m)
        .set({ note: () => '(SELECT SUM(e.salary) + 1 FROM employee e)' })
        .execute(),
    );
    expect(await stage.column('employee', 'note')).toEqual([101, 101]);
  });

  test('WHERE meets NULL for a hidden value', async () => {
    expect(await as((m) => update(m).set({ note: 1 }).where('salary > 0').execute())).toMatchObject(
      { affected: 1 },
    );
    expect(await as((m) => m.delete(Employee, { salary: 200 }))).toMatchObject({ affected: 0 });
    expect(
      await as((m) =>
        m.createQueryBuilder().delete().from(Employee).where('rating IS NULL').execute(),
      ),
    ).toMatchObject({ affected: 1 });
    expect(await stage.rows('employee')).toMatchObject([{ id: 1, note: 1 }]);
  });

  const hasReturning = (kind: string) =>
    name === 'postgres' || (name === 'mariadb' && kind !== 'update');
  const PROBES: ([string, Write] | false)[] = [
    ['a save of a guess', (m) => m.save(Employee, { id: 2, salary: 200 })],
    [
      'a save of a guess at a field that anybody may set',
      (m) => m.save(Employee, { id: 2, rating: 7 }),
    ],
    ['a save of a guess at a link', (m) => m.save(Employee, { id: 2, clinic: { id: 2 } })],
    [
      'a save of a guess at a member',
      (m) => m.save(Office, { id: 2, patients: [{ id: 1 }, { id: 2 }] }),
    ],
    [
      'a save of nulls',
      (m) => m.save(Employee, { id: 2, salary: null, clinic: null, bank: { iban: null } }),
    ],
    ['a save that reads back', (m) => m.save(Employee, { id: 2, name: 'x' })],
    ['a save of SQL', (m) => m.save(Employee, { id: 2, note: (() => 'salary') as any })],
    ['an update to a guess', (m) => m.update(Employee, 2, { salary: 200 })],
    ['an update to null', (m) => m.update(Employee, 2, { clinic: null })],
    ['an update to itself', (m) => m.update(Employee, 2, { salary: () => 'salary' })],
    ['an update by a guess', (m) => m.update(Employee, { salary: 200 }, { name: 'x' })],
    ['an update by a link', (m) => m.update(Employee, { clinic: { id: 2 } }, { name: 'x' })],
    [
      'an update of a read-only field from a hidden one',
      (m) =>
        m.update(Employee, 2, { title: () => "CASE WHEN salary = 200 THEN title ELSE 'x' END" }),
    ],
    [
      'an update of an entity',
      (m) =>
        update(m)
          .set({ name: 'x' })
          .whereEntity({ id: 2 } as Employee)
          .execute(),
    ],
    ['an upsert that reads back', (m) => m.upsert(Employee, { id: 2, name: 'x' }, ['id'])],
    ['an upsert of a guess', (m) => m.upsert(Employee, { id: 2, rating: 7 }, ['id'])],
    name !== 'mariadb' && [
      'an upsert that skips what is unchanged',
      (m) =>
        m.upsert(
          Employee,
          { id: 2, rating: 7 },
          { conflictPaths: ['id'], skipUpdateIfNoValuesChanged: true },
        ),
    ],
    name === 'postgres' && [
      'an upsert on a condition',
      (m) =>
        insert(m)
          .values({ id: 2, name: 'x' })
          .orUpdate(['name'], ['id'], { overwriteCondition: { where: { salary: 200 } } })
          .execute(),
    ],
    ['an insert that is ignored', (m) => insert(m).values({ id: 2 }).orIgnore().execute()],
    [
      'an insert of a subquery',
      (m) => m.insert(Employee, { id: 3, note: () => '(SELECT MAX(e.salary) FROM employee e)' }),
    ],
    !IS_OLD_TYPEORM && [
      'an insert from a select',
      (m) =>
        m
          .createQueryBuilder()
          .insert()
          .into(Employee, ['id', 'note'])
          .valuesFromSelect((select) =>
            select.select('e.id + 10', 'id').addSelect('e.salary + 0', 'note').from(Employee, 'e'),
          )
          .updateEntity(false)
          .execute(),
    ],
    ['a relation builder with a guess', (m) => relation(m, Employee, 'clinic', 2).set(2)],
    ['adding a guess', (m) => relation(m, Office, 'patients', 2).add(2)],
    ['removing a guess', (m) => relation(m, Office, 'patients', 2).remove(2)],
    ['a removal', (m) => m.remove(m.create(Employee, { id: 2 }))],
    hasReturning('update') && [
      'an update that returns all',
      (m) => update(m).set({ name: 'x' }).where('id = 2').returning('*').execute(),
    ],
    hasReturning('delete') && [
      'a delete that returns',
      (m) =>
        m
          .createQueryBuilder()
          .delete()
          .from(Employee)
          .where('id = 2')
          .returning(['salary', 'rating'])
          .execute(),
    ],
    hasReturning('insert') && [
      'an upsert that returns all',
      (m) =>
        insert(m).values({ id: 2, name: 'x' }).orUpdate(['name'], ['id']).returning('*').execute(),
    ],
  ];

  test.each(PROBES.filter((probe) => !!probe))('%s tells no hidden value', async (_, write) => {
    const answers: unknown[] = [];
    for (const hidden of [{}, ...OTHER_VALUES]) {
      await stage.reset({ employee: staff(hidden) });
      const answer = await as(write).catch((error) => {
        if (error instanceof AccessDeniedError) return error.message;
        throw error;
      });
      const seen = await as((m) =>
        m.find(Employee, { relations: { clinic: true }, order: { id: 'ASC' } }),
      );
      answers.push(JSON.parse(JSON.stringify({ answer, seen })));
    }
    expect(answers.slice(1)).toEqual([answers[0], answers[0]]);
  });
});
