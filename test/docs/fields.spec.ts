import {
  AccessDenied,
  AccessRule,
  type AccessRuleInterface,
  AuthorizationChecker,
  type Criteria,
  where,
} from 'nestjs-access-rules';
import { Column, Entity, MoreThan, PrimaryColumn, type Repository } from 'typeorm';
import { startApp, type TestApp } from '../support/app.js';
import { openDatabase, type TestDatabase } from '../support/databases.js';

declare module 'nestjs-access-rules' {
  interface AccessUser {
    id: number;
  }
}

@Entity()
class Employee {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') name!: string;
  @Column('int') managerId!: number;
  @Column('int') salary!: number;
}

@AccessRule({ entityClass: Employee, permission: 'VIEW' })
class SalaryRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    const { user } = criteria;
    const isManager = user ? where<Employee>({ managerId: user.id }) : new AccessDenied();
    criteria.restrictField('salary', isManager);
  }
}

let database: TestDatabase;
let app: TestApp;
let employees: Repository<Employee>;
const asManager = (work: () => Promise<void>) => () => app.context.run({ id: 7 }, work);

beforeAll(async () => {
  database = await openDatabase('sqlite', [Employee]);
  await database.dataSource.manager.insert(Employee, [
    { id: 1, name: 'Ada', managerId: 7, salary: 2000 },
    { id: 2, name: 'Bea', managerId: 8, salary: 3000 },
  ]);
  app = await startApp([SalaryRule, { provide: 'source', useValue: database.dataSource }]);
  employees = app.acl.repository(database.dataSource.getRepository(Employee));
});
afterAll(() => database.close());

test(
  'a filter and a sum count only what is shown',
  asManager(async () => {
    const wellPaid = await employees.countBy({ salary: MoreThan(1000) });
    const payroll = await employees.sum('salary');
    expect([wellPaid, payroll]).toEqual([1, 2000]);
  }),
);

test(
  'a save keeps the hidden value',
  asManager(async () => {
    const id = 2;
    const employee = await employees.findOneByOrFail({ id });
    await employees.save({ ...employee, name: 'Grace' });
    expect(employee.salary).toBeNull();
    expect(await database.dataSource.manager.findOneBy(Employee, { id })).toMatchObject({
      name: 'Grace',
      salary: 3000,
    });
  }),
);

test(
  'the checker tells hidden from empty',
  asManager(async () => {
    const checker = app.module.get(AuthorizationChecker);
    const employee = await employees.findOneByOrFail({ id: 2 });
    const maySee = await checker.isGranted('VIEW', employee, { field: 'salary' });
    const [hidden] = await checker.deniedFields('VIEW', [employee]);
    expect([maySee, hidden]).toEqual([false, ['salary']]);
  }),
);
