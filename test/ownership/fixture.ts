import { AccessLevel, Owned, OwnershipModule } from 'nestjs-access-rules';
import {
  Column,
  DataSource,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type Relation,
} from 'typeorm';
import { startApp } from '../support/app.js';

@Entity()
export class Organization {
  @PrimaryColumn() id!: number;
}

@Entity()
export class Unit {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Unit) parent!: Relation<Unit> | null;
  @ManyToOne(() => Organization) organization!: Organization;
}

@Entity('app_user')
export class User {
  @PrimaryColumn() id!: number;
  @ManyToMany(() => Unit) @JoinTable() units!: Unit[];
  @ManyToMany(() => Organization) @JoinTable() organizations!: Organization[];
  @OneToMany(() => Contact, (contact) => contact.owner) contacts!: Relation<Contact>[];
}

@Owned({ by: 'user', owner: 'owner', organization: 'organization' })
@Entity()
export class Contact {
  @PrimaryColumn() id!: number;
  @Column({ default: '' }) title!: string;
  @ManyToOne(() => User, (user) => user.contacts) owner!: User | null;
  @ManyToOne(() => User) reviewer!: User | null;
  @ManyToOne(() => Organization) organization!: Organization | null;
}

@Owned({ by: 'user', owner: 'ownerId', organization: 'organizationId' })
@Entity()
export class Note {
  @PrimaryColumn() id!: number;
  @Column({ type: 'int', nullable: true }) ownerId!: number | null;
  @Column({ type: 'int', nullable: true }) organizationId!: number | null;
  @ManyToOne(() => User) owner!: Promise<User | null>;
}

@Owned({ by: 'businessUnit', owner: 'unit', organization: 'organization' })
@Entity()
export class Budget {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Unit) unit!: Unit | null;
  @ManyToOne(() => Organization) organization!: Organization | null;
}

@Owned({ by: 'organization', owner: 'organization' })
@Entity()
export class Policy {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Organization) organization!: Organization | null;
}

@Entity()
export class Country {
  @PrimaryColumn() id!: number;
}

export const ENTITIES = [Organization, Unit, User, Contact, Note, Budget, Policy, Country];
export const LEVELS = Object.values(AccessLevel);

// Organization 1: 1 ─ 2 ─ 4 ─ 5, 1 ─ 3, and the loop 8 ─ 9 ─ 8. Organization 2: 6 ─ 7.
export const UNITS = [
  { id: 1, parent: null, organization: 1 },
  { id: 2, parent: 1, organization: 1 },
  { id: 3, parent: 1, organization: 1 },
  { id: 4, parent: 2, organization: 1 },
  { id: 5, parent: 4, organization: 1 },
  { id: 6, parent: null, organization: 2 },
  { id: 7, parent: 6, organization: 2 },
  { id: 8, parent: 9, organization: 1 },
  { id: 9, parent: 8, organization: 1 },
];

export const USERS = [
  { id: 1, units: [1], organizations: [1] },
  { id: 2, units: [2], organizations: [1] },
  { id: 3, units: [2, 3], organizations: [1] },
  { id: 4, units: [5], organizations: [1] },
  { id: 5, units: [3, 6], organizations: [1, 2] },
  { id: 6, units: [7], organizations: [2] },
  { id: 7, units: [], organizations: [1] },
  { id: 8, units: [8], organizations: [1] },
  { id: 9, units: [9], organizations: [1] },
  { id: 10, units: [6], organizations: [] },
];

/** A row for each owner, and for none, in each organization, and in none. */
function rowsOwnedBy(owners: { id: number }[]) {
  return [...owners.map(({ id }) => id), null].flatMap((owner) =>
    [1, 2, null].map((organization) => ({
      id: 1000 + (owner ?? 0) * 10 + (organization ?? 0),
      owner,
      organization,
    })),
  );
}

export const CONTACTS = rowsOwnedBy(USERS);
export const BUDGETS = rowsOwnedBy(UNITS);
export const POLICIES = rowsOwnedBy([]);

const ref = (id: number | null) => (id === null ? null : { id });

export async function seed({ manager }: DataSource) {
  const insert = (entity: any, rows: object[]) => manager.insert(entity, rows);
  await insert(Organization, [{ id: 1 }, { id: 2 }]);
  await insert(Country, [{ id: 1 }]);
  await insert(
    Unit,
    UNITS.map(({ id, organization }) => ({ id, organization: ref(organization) })),
  );
  for (const { id, parent } of UNITS) await manager.update(Unit, id, { parent: ref(parent) });
  await manager.save(
    User,
    USERS.map(({ id, units, organizations }) => ({
      id,
      units: units.map(ref),
      organizations: organizations.map(ref),
    })) as any,
  );
  const related = (rows: typeof CONTACTS, name: string) =>
    rows.map(({ id, owner, organization }) => ({
      id,
      [name]: ref(owner),
      organization: ref(organization),
      reviewer: ref(6),
    }));
  await insert(Contact, related(CONTACTS, 'owner'));
  await insert(Budget, related(BUDGETS, 'unit'));
  await insert(Policy, related(POLICIES, 'nobody'));
  await insert(
    Note,
    CONTACTS.map(({ id, owner, organization }) => ({
      id,
      ownerId: owner,
      organizationId: organization,
    })),
  );
}

/** Reads `user.levels[entity or entity.permission]`, or else `user.level`. */
export class LevelsFromUser {
  getAccessLevel(user: any, entity: any, permission: string) {
    const name = entity.name ?? entity;
    return user.levels?.[`${name}.${permission}`] ?? user.levels?.[name] ?? user.level;
  }
}

export const OPTIONS = {
  user: { entity: User, businessUnits: 'units', organization: 'organizations' },
  businessUnit: { entity: Unit, parent: 'parent', organization: 'organization' },
  organization: { entity: Organization },
  accessLevels: LevelsFromUser,
};

/** With a data source, Nest provides it, as `TypeOrmModule` would. */
export function startOwnership(
  dataSource?: DataSource,
  overrides: object = {},
  providers: any[] = [],
  options?: object,
) {
  return startApp(
    [...providers, ...(dataSource ? [{ provide: DataSource, useValue: dataSource }] : [])],
    { imports: [OwnershipModule.forRoot({ ...OPTIONS, ...overrides })], options },
  );
}

export const idsOf = (rows: any[]) => rows.map(({ id }) => id).sort((a, b) => a - b);
