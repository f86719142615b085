import {
  AccessDenied,
  type AccessRuleModuleOptions,
  Comparison,
  type Criteria,
  Path,
} from 'nestjs-access-rules';
import {
  BaseEntity,
  Column,
  type DataSource,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type Relation,
} from 'typeorm';
import { rule, startApp, type TestApp } from '../../support/app.js';
import { type DatabaseName, openDatabase, type TestDatabase } from '../../support/databases.js';

const loose = { createForeignKeyConstraints: false };

abstract class Row extends BaseEntity {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') name!: string;
  @Column('int') tenant!: number;
}

@Entity()
export class Label extends Row {}

/** It has no rule. */
@Entity()
export class Shelf extends BaseEntity {
  @PrimaryColumn('int') id!: number;
  @OneToMany(() => Note, (note) => note.shelf) notes!: Promise<Note[]>;
}

@Entity()
export class Note extends Row {
  @ManyToOne(() => Shelf, (shelf) => shelf.notes, loose) shelf!: Relation<Shelf>;
  @ManyToMany(() => Label, loose)
  @JoinTable({
    name: 'note_label',
    joinColumn: { name: 'note_id' },
    inverseJoinColumn: { name: 'label_id' },
  })
  labels!: Label[];
  @DeleteDateColumn({ name: 'deleted_at' }) deletedAt!: Date | null;
}

/** It has no rule. */
@Entity()
export class Log {
  @PrimaryColumn('varchar') text!: string;
}

export const ENTITIES = [Label, Shelf, Note, Log];

export const ids = (rows: any[]): number[] => rows.map(({ id }) => id).sort((a, b) => a - b);

/** Each user has the rows of the tenant with their id, and may edit those that are not locked. */
export function ownTenant(criteria: Criteria): void {
  const user = criteria.user as { id: number } | undefined;
  if (criteria.getOption('everyTenant')) return;
  if (!user) return void criteria.andExpression(new AccessDenied());
  criteria.andExpression(new Comparison(new Path('tenant'), '=', user.id));
  if (criteria.permission === 'EDIT')
    criteria.andExpression(new Comparison(new Path('name'), '<>', 'locked'));
}

/** Notes 1 and 3 and label 1 are tenant 1's. Note 2 and label 2 are tenant 2's. */
export async function seed({ manager }: DataSource): Promise<void> {
  for (const table of ['note_label', 'note', 'label', 'shelf', 'log'])
    await manager.query(`DELETE FROM ${table}`);
  await manager.query('INSERT INTO shelf (id) VALUES (1)');
  const rows = "(1, 'mine', 1), (2, 'secret', 2)";
  await manager.query(`INSERT INTO label (id, name, tenant) VALUES ${rows}`);
  await manager.query(`INSERT INTO note (id, name, tenant) VALUES ${rows}, (3, 'locked', 1)`);
  await manager.query(`UPDATE note SET ${manager.connection.driver.escape('shelfId')} = 1`);
  await manager.query('INSERT INTO note_label (note_id, label_id) VALUES (1, 1), (1, 2), (2, 2)');
}

interface Setting {
  options?: AccessRuleModuleOptions;
  process?: (criteria: Criteria) => unknown;
  entities?: any[];
  database?: object;
  /** Runs before the app knows the data source. */
  before?: (dataSource: DataSource) => unknown;
}

/** For the enclosing `describe`: an app whose data source is protected, seeded before each test. */
export function useOffice(name: DatabaseName, setting: Setting = {}) {
  const { options = { protectDataSources: true }, process = ownTenant, entities = [] } = setting;
  let database: TestDatabase;
  const office = {
    source: undefined as unknown as DataSource,
    app: undefined as unknown as TestApp,
    as: async <T>(id: number, work: () => T) => office.app.context.run({ id }, work),
    system: async <T>(work: () => T) => office.app.context.runAsSystem(work),
    /** The stored rows of a select, one text for each. */
    stored: async (select = 'SELECT id, name FROM note'): Promise<string[]> =>
      (await office.system(() => office.source.query(select)))
        .map((row: object) => Object.values(row).join(' '))
        .sort(),
    /** SQL whose `?` are the driver's own placeholders. */
    own(sql: string, count = 0): string {
      return name === 'postgres' ? sql.replaceAll('?', () => `$${++count}`) : sql;
    },
  };

  beforeAll(async () => {
    database = await openDatabase(name, [...ENTITIES, ...entities], setting.database);
    office.source = database.dataSource;
    await setting.before?.(office.source);
    office.app = await startApp(
      [rule({ entityClass: [Note, Label] }, process), { provide: 'db', useValue: office.source }],
      { options },
    );
  });
  beforeEach(() => office.system(() => seed(office.source)));
  afterAll(async () => {
    await office.app?.module.close();
    await database?.close();
  });
  return office;
}

export const SEEDED = ['1 mine', '2 secret', '3 locked'];
