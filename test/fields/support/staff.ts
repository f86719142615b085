import { type Criteria, where } from 'nestjs-access-rules';
import {
  ChildEntity,
  Column,
  type DataSource,
  Entity,
  JoinColumn,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  type Relation,
  RelationId,
  TableInheritance,
  VirtualColumn,
} from 'typeorm';
import { canonical, fill, makeRelationsOptional, type Tables } from '../../reads/support/tables.js';
import { type Case, kitOf } from '../../reads/support/twins.js';
import { rule, startApp, type TestApp } from '../../support/app.js';
import { type DatabaseName, openDatabase, type TestDatabase } from '../../support/databases.js';

const loose = { createForeignKeyConstraints: false };

export class Address {
  @Column('varchar', { name: 'city', nullable: true }) city!: string | null;
  @Column('varchar', { name: 'street', nullable: true }) street!: string | null;
}

@Entity()
export class Team {
  @PrimaryColumn('int') id!: number;
  @OneToMany(() => Employee, (employee) => employee.team) members!: Employee[];
  @RelationId((team: Team) => team.members) memberIds!: number[];
}

@Entity()
export class Desk {
  @PrimaryColumn('int') id!: number;
  @OneToOne(() => Employee, (employee) => employee.desk) employee!: Promise<Employee | null>;
}

@Entity()
export class Employee {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') name!: string;
  @Column('int') boss!: number;
  @Column('int') salary!: number;
  @Column('int', { nullable: true }) note!: number | null;
  @Column(() => Address, { prefix: false }) address!: Address;
  @VirtualColumn('int', { query: (alias) => `SELECT ${alias}.salary * 12` }) yearly!: number;

  @ManyToOne(() => Team, (team) => team.members, { ...loose, nullable: false })
  @JoinColumn({ name: 'team_id' })
  team!: Relation<Team>;

  @OneToOne(() => Desk, (desk) => desk.employee, loose)
  @JoinColumn({ name: 'desk_id' })
  desk!: Promise<Desk | null>;
  @RelationId((employee: Employee) => employee.desk) deskId!: number | null;
}

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'type' } })
export class Paper {
  @PrimaryColumn('int') id!: number;
  @Column('int') boss!: number;
  @Column('varchar', { nullable: true }) title!: string | null;
}

@ChildEntity('contract')
export class Contract extends Paper {
  @Column('int', { nullable: true }) fee!: number | null;
}

@ChildEntity('memo')
export class Memo extends Paper {}

/** Has a column with the name of another entity's restricted one. */
@Entity()
class Shelf {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') title!: string;
}

const STAFF = [Shelf, Team, Desk, Employee, Paper, Contract, Memo];

/** User 1 is the boss of the rows with an odd id. Employee 6 is hidden altogether. */
export const ROWS: Tables = {
  shelf: [{ id: 1, title: 'top' }],
  team: [{ id: 1 }, { id: 2 }],
  desk: [1, 2, 3, 4].map((id) => ({ id })),
  employee: [1, 2, 3, 4, 5, 6].map((id) => ({
    id,
    name: `n${id}`,
    boss: id % 2 === 1 ? 1 : 2,
    salary: [300, 900, 100, 300, 200, 50][id - 1],
    note: null,
    city: `c${id}`,
    street: `s${id}`,
    team_id: id <= 3 ? 1 : 2,
    desk_id: id <= 4 ? id : null,
  })),
  paper: [1, 2, 3, 4].map((id) => ({
    id,
    boss: id % 2 === 1 ? 1 : 2,
    title: `t${id}`,
    fee: id <= 2 ? id * 10 : null,
    type: id <= 2 ? 'contract' : 'memo',
  })),
};

const HIDDEN = { salary: null, city: null, street: null, team_id: null, desk_id: null };

const SEEN: Tables = {
  ...ROWS,
  employee: ROWS.employee.slice(0, 5).map((row) => (row.boss === 1 ? row : { ...row, ...HIDDEN })),
  paper: ROWS.paper.map((row) => (row.id === 2 ? { ...row, title: null, fee: null } : row)),
};

function restrictStaff(criteria: Criteria): void {
  const isBoss = where({ boss: (criteria.user as { id: number }).id });
  if (criteria.permission !== 'VIEW') return;
  if (criteria.entityClass === Contract) criteria.restrictField(['title', 'fee'], isBoss);
  if (criteria.entityClass !== Employee) return;
  // The rule for the rows reads a hidden value.
  criteria.andExpression(where<Employee>([100, 200, 300, 900].map((salary) => ({ salary }))));
  criteria.restrictField(['salary', 'address', 'team', 'desk'], isBoss);
}

export async function allowNulls(source: DataSource): Promise<void> {
  makeRelationsOptional(source);
  for (const { columns } of source.entityMetadatas) {
    for (const column of columns) column.isNullable = !column.isPrimary;
  }
}

/** For the enclosing `describe`: a database, and a copy with NULL for what is hidden from user 1. */
export function useStaff(name: DatabaseName, options: object = {}) {
  let real: TestDatabase, copy: TestDatabase, apps: TestApp[];
  const reset = async () => {
    await fill(real.dataSource, ROWS);
    await fill(copy.dataSource, SEEN);
  };

  beforeAll(async () => {
    real = await openDatabase(name, STAFF, options);
    copy = await openDatabase(name, STAFF, {}, allowNulls);
    await reset();
    const source = { provide: 'source', useValue: real.dataSource };
    const slowly = (criteria: Criteria) =>
      new Promise(setImmediate).then(() => restrictStaff(criteria));
    apps = [
      await startApp([rule({}, restrictStaff, 'StaffRule'), source]),
      await startApp([rule({}, slowly, 'StaffRule'), source]),
    ];
  });
  afterAll(() => Promise.all([real?.close(), copy?.close()]));

  const staff = {
    reset,
    get source() {
      return real.dataSource;
    },
    get copy() {
      return copy.dataSource;
    },
    get app() {
      return apps[0];
    },
    async as(id: number, query: Case, isAsync = false): Promise<any> {
      const { acl, context } = apps[+isAsync];
      return context.run({ id }, () => query(kitOf(real.dataSource, acl)));
    },
    /** Under both kinds of rule the answer is the copy's, and without rules it would not be. */
    async agree(query: Case): Promise<void> {
      const expected = canonical(await query(kitOf(copy.dataSource)));
      expect(canonical(await staff.as(1, query))).toEqual(expected);
      expect(canonical(await staff.as(1, query, true))).toEqual(expected);
      expect(canonical(await query(kitOf(real.dataSource)))).not.toEqual(expected);
    },
    cases(cases: Record<string, Case>): void {
      test.each(Object.entries(cases))('%s', (_title, query) => staff.agree(query));
    },
  };
  return staff;
}
