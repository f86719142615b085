import {
  AccessDenied,
  AccessRule,
  Association,
  AuthorizationChecker,
  Comparison,
  type Criteria,
  Path,
} from 'nestjs-access-rules';
import {
  Column,
  type DataSource,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  type Relation,
} from 'typeorm';
import { rule, startApp } from '../support/app.js';
import { DATABASES, type DatabaseName, openDatabase } from '../support/databases.js';

@Entity()
export class Person {
  @PrimaryColumn() id!: number;
}

@Entity()
export class Account {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @Column({ default: false }) secret!: boolean;
  @OneToMany(() => Contact, (contact) => contact.account) contacts!: Contact[];
}

@Entity()
export class Tag {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @Column({ default: false }) secret!: boolean;
  @ManyToMany(() => Contact, (contact) => contact.tags, { onDelete: 'CASCADE' })
  contacts!: Contact[];
}

@Entity()
export class Contact {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @Column({ type: 'varchar', nullable: true, unique: true }) email!: string | null;
  @Column({ default: 0 }) score!: number;
  @Column({ default: 'open' }) status!: string;
  @Column({ default: false }) shared!: boolean;
  @Column() ownerId!: number;
  @ManyToOne(() => Person) owner!: Relation<Person>;
  @ManyToOne(() => Account, (account) => account.contacts) account!: Relation<Account> | null;
  @ManyToMany(() => Tag, (tag) => tag.contacts, { cascade: ['insert', 'update'] })
  @JoinTable({ name: 'contact_tag' })
  tags!: Tag[];
  @OneToMany(() => Note, (note) => note.contact, { cascade: true }) notes!: Note[];
  @OneToOne(() => Badge, (badge) => badge.contact) badge!: Relation<Badge> | null;
  @DeleteDateColumn() deletedAt!: Date | null;
}

@Entity()
export class Note {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @Column({ default: false }) secret!: boolean;
  @Column({ type: 'int', nullable: true }) contactId!: number | null;
  @ManyToOne(() => Contact, (contact) => contact.notes, { onDelete: 'CASCADE' })
  contact!: Relation<Contact> | null;
}

@Entity()
export class Badge {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: false }) secret!: boolean;
  @OneToOne(() => Contact, (contact) => contact.badge, { onDelete: 'CASCADE' })
  @JoinColumn()
  contact!: Relation<Contact> | null;
}

const is = (field: string, value: unknown) => new Comparison(new Path(field), '=', value);

/** One sees one's own and shared contacts, writes one's own, and edits only open ones. */
function limitContacts(criteria: Criteria) {
  const user = criteria.user as any;
  if (!user) return criteria.andExpression(new AccessDenied());
  if (criteria.permission === 'ASSIGN') {
    return criteria.andExpression(new Comparison(new Path('owner'), 'IN', user.assigns ?? []));
  }
  criteria.andExpression(is('owner', user.id));
  if (criteria.permission === 'VIEW') criteria.orExpression(is('shared', true));
  if (criteria.permission === 'EDIT') criteria.andExpression(is('status', 'open'));
}

function rules(isAsync: boolean) {
  @AccessRule({ entityClass: Contact })
  class ContactRule {
    process(criteria: Criteria) {
      if (!isAsync) return void limitContacts(criteria);
      return new Promise(setImmediate).then(() => void limitContacts(criteria));
    }

    getOwnerFields() {
      return { owner: 'owner' };
    }
  }
  return [
    ContactRule,
    rule({ entityClass: Person }, (criteria) =>
      criteria.andExpression(is('id', (criteria.user as any).id)),
    ),
    rule({ entityClass: [Account, Tag, Note, Badge] }, (criteria) =>
      criteria.andExpression(is('secret', false)),
    ),
    rule({ entityClass: Note, permission: 'CREATE' }, (criteria) =>
      criteria.andExpression(new Association('contact', 'EDIT')),
    ),
  ];
}

const ME = { id: 1 };
export const MANAGER = { id: 1, assigns: [1, 2] };

export const contact = (id: number, ownerId: number, more: object = {}) => ({
  id,
  name: `contact ${id}`,
  email: null as string | null,
  score: 0,
  status: 'open',
  shared: 0,
  ownerId,
  accountId: null as number | null,
  deletedAt: null as number | null,
  ...more,
});

/** For ME: contacts 1 and 2 are editable, 3 and 4 read-only, 5 hidden; elsewhere 2 is hidden. */
const seed = () => ({
  person: [{ id: 1 }, { id: 2 }, { id: 3 }],
  account: [1, 2, 3].map((id) => ({ id, name: `account ${id}`, secret: +(id === 2) })),
  tag: [1, 2, 3].map((id) => ({ id, name: `tag ${id}`, secret: +(id === 2) })),
  contact: [
    contact(1, 1, { accountId: 2, email: 'one@example.com' }),
    contact(2, 1, { accountId: 1 }),
    contact(3, 1, { status: 'locked' }),
    contact(4, 2, { shared: 1 }),
    contact(5, 2, { accountId: 1, email: 'five@example.com' }),
  ],
  note: [1, 2, 3].map((id) => ({
    id,
    name: `note ${id}`,
    secret: +(id === 2),
    contactId: 1 as number | null,
  })),
  badge: [{ id: 2, secret: 1, contactId: 1 as number | null }],
  contact_tag: [
    { contactId: 1, tagId: 1 },
    { contactId: 1, tagId: 2 },
    { contactId: 4, tagId: 1 },
    { contactId: 5, tagId: 1 },
  ],
});

export type State = ReturnType<typeof seed>;

/** The MySQL driver makes no use of RETURNING, so it runs here too, against the MariaDB server. */
export const TARGETS = [...DATABASES, ...(DATABASES.includes('mariadb') ? ['mysql'] : [])];

export function openTarget(target: string, entities: any[], options: object = {}) {
  if (target !== 'mysql') return openDatabase(target as DatabaseName, entities, options);
  return openDatabase('mariadb', entities, options).then(async (database) => {
    (database.dataSource.driver as any)._isReturningSqlSupported = {};
    return database;
  });
}

/** A whole table, with booleans as numbers and a date as 1. */
export async function dump(dataSource: DataSource, table: string) {
  const rows = await dataSource.query(`SELECT * FROM ${dataSource.driver.escape(table)}`);
  const plain = (name: string, value: unknown) =>
    name === 'deletedAt' ? value && 1 : typeof value === 'boolean' ? +value : value;
  return sorted(
    rows.map((row: any) =>
      Object.fromEntries(Object.entries(row).map(([name, value]) => [name, plain(name, value)])),
    ),
  );
}

function sorted(rows: any[]) {
  const keyOf = (row: any) => row.id ?? row.contactId * 1e6 + row.tagId;
  return [...rows].sort((a, b) => keyOf(a) - keyOf(b));
}

/** Opens the database once for a `describe`, and seeds it before each test. */
export function useCrm(target: string, { isAsync = false, options = {}, moduleOptions = {} } = {}) {
  const crm = {} as {
    dataSource: DataSource;
    url?: string;
    app: Awaited<ReturnType<typeof startApp>>;
    checker: AuthorizationChecker;
    manager: DataSource['manager'];
    /** Runs `work` as ME, or as the given user. */
    as<T>(work: () => T, user?: object): T;
    /** Every table equals the seed with these changes. */
    expectState(change?: (state: State) => unknown): Promise<void>;
  };
  let close: () => Promise<void>;

  beforeAll(async () => {
    const database = await openTarget(
      target,
      [Person, Account, Tag, Contact, Note, Badge],
      options,
    );
    const { dataSource, url } = database;
    const app = await startApp([...rules(isAsync), { provide: 'crm', useValue: dataSource }], {
      options: moduleOptions,
    });
    close = () => app.module.close().then(database.close);
    Object.assign(crm, {
      dataSource,
      url,
      app,
      checker: app.module.get(AuthorizationChecker),
      manager: app.acl.manager(dataSource.manager),
      as: (work: () => unknown, user = ME) => app.context.run(user, work),
      async expectState(change?: (state: State) => unknown) {
        const expected: any = seed();
        change?.(expected);
        const actual: any = {};
        for (const table of Object.keys(expected)) {
          expected[table] = sorted(expected[table]);
          actual[table] = await app.context.runAsSystem(() => dump(dataSource, table));
        }
        expect(actual).toEqual(expected);
      },
    });
  });

  beforeEach(async () => {
    const { dataSource } = crm;
    const name = (text: string) => dataSource.driver.escape(text);
    const literal = (column: string, value: unknown) =>
      ['secret', 'shared'].includes(column)
        ? `${!!value}`
        : typeof value === 'string'
          ? `'${value}'`
          : `${value}`;
    const tables = Object.entries(seed());
    for (const [table] of tables.toReversed()) await dataSource.query(`DELETE FROM ${name(table)}`);
    for (const [table, rows] of tables) {
      const values = rows.map(
        (row) => `(${Object.entries(row).map(([column, value]) => literal(column, value))})`,
      );
      await dataSource.query(
        `INSERT INTO ${name(table)} (${Object.keys(rows[0]).map(name)}) VALUES ${values}`,
      );
      if (target === 'postgres' && !['person', 'contact_tag'].includes(table)) {
        await dataSource.query(`SELECT setval('${table}_id_seq', 100)`);
      }
    }
  });

  afterAll(() => close());
  return crm;
}

export const row = <T extends { id: number }>(rows: T[], id: number) =>
  rows.find((one) => one.id === id)!;

export function drop<T>(rows: T[], isGone: (row: T) => boolean) {
  rows.splice(0, rows.length, ...rows.filter((one) => !isGone(one)));
}
