import {
  AccessLevel,
  accessLevelsByRole,
  Owned,
  OwnershipModule,
  where,
} from 'nestjs-access-rules';
import {
  Column,
  type DataSource,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { rule, startApp, type TestApp } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';

@Entity()
class Clinic {
  @PrimaryColumn('int') id!: number;
  @OneToMany(() => Employee, (one) => one.gym) members!: Promise<any[]>;
}

class Bank {
  @Column('varchar', { default: 'demo' }) iban!: string;
  @ManyToOne(() => Clinic) branch!: any;
}

@Entity()
class Employee {
  @PrimaryColumn('int') id!: number;
  @Column('int') tenant!: number;
  @Column('int') boss!: number;
  @Column('int') salary!: number;
  @Column(() => Bank) bank!: Bank;
  @ManyToOne(() => Clinic) clinic!: any;
  @ManyToOne(() => Clinic, (one) => one.members, { lazy: true }) gym!: any;
}

@Entity('employee', { synchronize: false })
class Payslip {
  @PrimaryColumn('int') id!: number;
  @Column('int') salary!: number;
}

@Owned({ by: 'user', owner: 'id', fields: ['pay'] })
@Entity()
class Person {
  @PrimaryGeneratedColumn() id!: number;
  @Column('int') pay!: number;
}

describe.each(DATABASES)('fields beside other features on %s', (name) => {
  let database: TestDatabase, source: DataSource, app: TestApp;
  const asUser = <T>(work: () => T, more = {}) =>
    app.context.run({ id: 1, roles: ['all'], ...more }, work);

  beforeAll(async () => {
    database = await openDatabase(name, [Clinic, Employee, Payslip, Person]);
    source = database.dataSource;
    await source.query('INSERT INTO clinic VALUES (1)');
    for (const [id, tenant, boss] of [
      [1, 1, 1],
      [2, 1, 2],
      [3, 2, 1],
    ]) {
      await source.manager.insert(Employee, {
        id,
        tenant,
        boss,
        salary: 10 * id,
        clinic: { id: 1 },
        gym: { id: 1 },
        bank: { branch: { id: 1 } },
      });
    }
    await source.manager.insert(Person, { pay: 1 });
    const accessLevels = accessLevelsByRole({ all: [{ level: AccessLevel.GLOBAL }] });
    app = await startApp(
      [
        rule({ entityClass: Employee, options: { lift: false } }, (criteria) => {
          criteria.andExpression(where({ tenant: 1 }));
          criteria.restrictField(['salary', 'clinic', 'gym', 'bank'], where({ boss: 1 }));
        }),
        rule({ entityClass: Clinic }, ({ user }: any) =>
          user.gym?.members.then((all) => user.seen.push(all.length)),
        ),
      ],
      {
        imports: [
          OwnershipModule.forRoot({ user: { entity: Person }, accessLevels, presetOwner: true }),
        ],
      },
    );
    app.acl.protect(source);
  });
  afterAll(() => database.close());

  test.each([
    [{ checkRelations: false }, false],
    [{ checkRootEntity: false }, true],
  ])(
    "with %j a relation's key counts as its holder's field, however it is loaded",
    (options, isShown) =>
      asUser(async () => {
        const employees = app.acl.repository(source.getRepository(Employee), 'VIEW', options);
        const find = async (relationLoadStrategy: any) =>
          (
            await employees.find({
              relations: { clinic: true },
              relationLoadStrategy,
              order: { id: 'ASC' },
            })
          )[1]!;
        const loaded = [
          (await find('join')).clinic,
          (await find('query')).clinic,
          await (await find('join')).gym,
        ];
        expect(loaded.map((clinic) => !!clinic)).toEqual(Array(3).fill(isShown));
        // A relation builder joins the holder, so either option leaves its key hidden.
        expect(await employees.createQueryBuilder().relation('clinic').of(2).loadOne()).toBeFalsy();
      }),
  );

  test('an embedded builder keeps its own options for fields too', () =>
    asUser(async () => {
      const inner = source
        .createQueryBuilder(Employee, 'e')
        .select('e.salary', 'salary')
        .where('e.id = 2');
      app.acl.apply(inner, 'VIEW', { lift: true });
      const outer = source.createQueryBuilder().select('*').from(`(${inner.getQuery()})`, 'x');
      expect(await outer.setParameters(inner.getParameters()).getRawMany()).toEqual([
        { salary: 20 },
      ]);
    }));

  test('a second entity on a ruled table is refused', async () => {
    const { manager } = source;
    for (const work of [
      () => manager.find(Payslip),
      () => manager.update(Payslip, 3, { salary: 0 }),
      () => manager.delete(Payslip, 3),
      () => manager.save(Payslip, { id: 3, salary: 0 }),
      () => app.acl.manager(manager).save(Payslip, { id: 3, salary: 0 }),
    ]) {
      await expect(asUser<unknown>(work)).rejects.toThrow(
        /Payslip has no access rule, and maps the table of Employee/,
      );
    }
    expect(await asUser(() => source.query('SELECT id FROM employee ORDER BY id'))).toEqual([
      { id: 1 },
      { id: 2 },
    ]);
    expect(await app.context.runAsSystem(() => manager.sum(Payslip, 'salary'))).toBe(60);
  });

  test('a lazy relation that a rule has read is filtered for the handler', async () => {
    const gym = await app.context.runAsSystem(() =>
      source.manager.findOneByOrFail(Clinic, { id: 1 }),
    );
    const seen: number[] = [];
    const members = await asUser(() => source.manager.find(Clinic).then(() => gym.members), {
      gym,
      seen,
    });
    expect([seen[0], members.map(({ id }) => id)]).toEqual([3, [1]]);
  });

  test('an embedded object is restricted with the relations in it', () =>
    asUser(async () => {
      const { manager } = source;
      for (const relationLoadStrategy of ['join', 'query'] as const) {
        const all = await manager.find(Employee, {
          relations: { bank: { branch: true } },
          relationLoadStrategy,
        });
        all.sort((a, b) => a.id - b.id);
        expect(all.map(({ bank }) => bank?.branch?.id)).toEqual([1, undefined]);
      }
      expect(await manager.countBy(Employee, { bank: { branch: { id: 1 } } })).toBe(1);
      await expect(manager.update(Employee, 2, { bank: { branch: null } })).rejects.toMatchObject({
        field: 'bank',
      });
    }));

  test("a lazy relation's null is not written once the field shows", async () => {
    const setBoss = (boss: number) =>
      app.context.runAsSystem(() => source.manager.update(Employee, 2, { boss }));
    for (const manager of [source.manager, app.acl.manager(source.manager)]) {
      await asUser(async () => {
        const employee = await manager.findOneByOrFail(Employee, { id: 2 });
        expect(await employee.gym).toBeNull();
        await setBoss(1);
        await manager.save(Object.assign(employee, { boss: 1 }));
        expect(await manager.countBy(Employee, { id: 2, gym: { id: 1 } })).toBe(1);
      }).finally(() => setBoss(2));
    }
  });

  test('a null that stood for a hidden value is not written once the field shows', async () => {
    const { manager } = source;
    const load = () =>
      manager.findOneOrFail(Employee, { where: { id: 2 }, relations: { clinic: true } });
    const stored = () => app.context.runAsSystem(load);
    await asUser(async () => {
      const [employee, earlier] = [await load(), await load()];
      await app.context.runAsSystem(() => manager.update(Employee, 2, { boss: 1 }));
      for (const one of [employee, employee, earlier])
        await manager.save(Object.assign(one, { boss: 1 }));
      expect(await stored()).toMatchObject({ salary: 20, clinic: { id: 1 } });

      await manager.save(Object.assign(employee, { clinic: { id: 1 } }));
      await manager.save(Object.assign(employee, { clinic: null }));
      expect(await stored()).toMatchObject({ salary: 20, clinic: null });
    });
  });

  test("presetOwner leaves a user's own key alone", async () => {
    await asUser(() => source.manager.save(Person, { pay: 2 }));
    await asUser(() => source.manager.upsert(Person, { pay: 3 }, ['id']));
    const people = await asUser(() => source.manager.find(Person, { order: { id: 'ASC' } }));
    expect(people.map(({ pay }) => pay)).toEqual([1, 2, 3]);
  });
});
