import { type DynamicModule, Injectable, Module, type Type } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  AccessContext,
  AccessLevel,
  type AccessLevelProvider,
  accessLevelsByRole,
  AccessRule,
  type AccessRuleInterface,
  AccessRuleModule,
  type AccessUser,
  AclHelper,
  Comparison,
  type Criteria,
  type EntityClass,
  Owned,
  OwnershipModule,
  Path,
  Related,
} from 'nestjs-access-rules';
import {
  Column,
  DataSource,
  Entity,
  EntitySchema,
  Index,
  JoinTable,
  ManyToMany,
  ManyToOne,
  PrimaryColumn,
  type Relation,
} from 'typeorm';

declare module 'nestjs-access-rules' {
  interface AccessUser {
    id: number;
    organizationId: number;
    roles: string[];
  }
}

@Entity()
class Organization {
  @PrimaryColumn() id!: number;
}

@Entity()
class BusinessUnit {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => BusinessUnit) parent!: Relation<BusinessUnit>;
  @ManyToOne(() => Organization) organization!: Organization;
}

@Entity()
class User {
  @PrimaryColumn() id!: number;
  @ManyToMany(() => BusinessUnit) @JoinTable() businessUnits!: BusinessUnit[];
  @ManyToOne(() => Organization) organization!: Organization;
}

@Owned({ by: 'user', owner: 'owner', organization: 'organization' })
@Entity()
class Contact {
  @PrimaryColumn() id!: number;
  @Index() @ManyToOne(() => User) owner!: User;
  @ManyToOne(() => Organization) organization!: Organization;
  @ManyToMany(() => User) @JoinTable() sharedWith!: User[];
}

const NoteSchema = new EntitySchema<{ id: number; authorId: number; organizationId: number }>({
  name: 'Note',
  columns: {
    id: { type: Number, primary: true },
    authorId: { type: Number },
    organizationId: { type: Number },
  },
});
Owned({ by: 'user', owner: 'authorId', organization: 'organizationId' })(NoteSchema);

@Entity()
class Grant {
  @PrimaryColumn() userId!: number;
  @PrimaryColumn() entity!: string;
  @PrimaryColumn() permission!: string;
  @Column('varchar') level!: AccessLevel;
}

const RoleAccessLevels = accessLevelsByRole<'agent' | 'manager' | 'admin'>({
  agent: [{ entityClass: Contact, permission: ['VIEW', 'EDIT'], level: AccessLevel.BASIC }],
  manager: [
    { entityClass: Contact, level: AccessLevel.DEEP },
    { entityClass: [User, BusinessUnit], permission: 'VIEW', level: AccessLevel.GLOBAL },
  ],
  admin: [{ level: AccessLevel.GLOBAL }],
});

@Module({
  imports: [
    AccessRuleModule.forRoot(),
    OwnershipModule.forRoot({
      user: { entity: User, businessUnits: 'businessUnits', organization: 'organization' },
      businessUnit: { entity: BusinessUnit, parent: 'parent', organization: 'organization' },
      organization: { entity: Organization },
      accessLevels: RoleAccessLevels,
    }),
  ],
})
class AppModule {}

@Injectable()
class StoredAccessLevels implements AccessLevelProvider {
  constructor(private readonly dataSource: DataSource) {}

  async getAccessLevel(user: AccessUser, entityClass: EntityClass, permission: string) {
    const entity = this.dataSource.getMetadata(entityClass).name;
    const where = { userId: user.id, entity, permission };
    return (await this.dataSource.manager.findOneBy(Grant, where))?.level;
  }
}

@AccessRule({ entityClass: Contact, permission: 'VIEW' })
class SharedContactRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    if (!criteria.user) return;
    const isMe = new Comparison(new Path('id'), Comparison.EQ, criteria.user.id);
    criteria.orExpression(new Related('sharedWith', isMe));
  }
}

/** The diagram's people: 1 Ann, 2 Ben, 3 Cho, 4 Dev, 5 Eve, 6 Fay. Each owns the contact of their id. */
async function start(...imports: (DynamicModule | Type)[]) {
  const entities = [Organization, BusinessUnit, User, Contact, NoteSchema, Grant];
  const module = await Test.createTestingModule({
    imports: [TypeOrmModule.forRoot({ type: 'sqljs', entities, synchronize: true }), ...imports],
    providers: [SharedContactRule],
  }).compile();
  await module.init();
  const { manager } = module.get(DataSource);
  await manager.insert(Organization, [{ id: 1 }, { id: 2 }]);
  const organizationOf = (unit: number) => ({ id: unit === 4 ? 2 : 1 });
  for (const [id, parent] of [[1], [2, 1], [3, 2], [4]]) {
    const above = parent ? { id: parent } : undefined;
    await manager.insert(BusinessUnit, { id, parent: above, organization: organizationOf(id) });
  }
  for (const [index, unit] of [1, 2, 2, 3, 3, 4].entries()) {
    const [id, organization] = [index + 1, organizationOf(unit)];
    await manager.save(User, { id, businessUnits: [{ id: unit }], organization });
    await manager.save(Contact, { id, owner: { id }, organization });
    await manager.insert(NoteSchema, { id, authorId: id, organizationId: organization.id });
  }
  await manager.createQueryBuilder().relation(Contact, 'sharedWith').of([1, 6]).add(5);
  const acl = module.get(AclHelper);
  const idsFor = async (id: number, roles: string[], work: () => Promise<{ id: number }[]>) => {
    const rows = await module.get(AccessContext).run({ id, organizationId: 1, roles }, work);
    return rows.map((row) => row.id).sort();
  };
  return { module, manager, acl, idsFor };
}

test('roles, sharing and available owners', async () => {
  const { module, manager, acl, idsFor } = await start(AppModule);
  const contacts = () => acl.manager(manager).find(Contact);
  expect(await idsFor(2, ['agent'], contacts)).toEqual([2]);
  expect(await idsFor(2, ['agent', 'manager'], contacts)).toEqual([2, 3, 4, 5]);
  expect(await idsFor(5, ['agent'], contacts)).toEqual([1, 5]);
  expect(await idsFor(2, ['admin'], () => acl.manager(manager).find(NoteSchema))).toEqual([
    1, 2, 3, 4, 5,
  ]);

  const users = manager.getRepository(User);
  const contact = { owner: { id: 1 } };
  const offered = await idsFor(4, ['manager'], () => {
    const owners = acl.apply(users.createQueryBuilder('user'), 'ASSIGN', {
      aclDisable: true,
      availableOwnerEnable: true,
      availableOwnerTargetEntityClass: Contact,
      availableOwnerCurrentOwner: contact.owner.id,
    });
    return owners.getMany();
  });
  expect(offered).toEqual([1, 4, 5]);
  await module.close();
});

test("stored levels give the diagram's table", async () => {
  const { module, manager, acl, idsFor } = await start(
    AccessRuleModule.forRoot(),
    OwnershipModule.forRoot({
      user: { entity: User, businessUnits: 'businessUnits', organization: 'organization' },
      businessUnit: { entity: BusinessUnit, parent: 'parent', organization: 'organization' },
      organization: { entity: Organization },
      accessLevels: StoredAccessLevels,
    }),
  );
  const seen = [];
  for (const level of Object.values(AccessLevel)) {
    await manager.save(Grant, { userId: 2, entity: 'Contact', permission: 'VIEW', level });
    seen.push((await idsFor(2, [], () => acl.manager(manager).find(Contact))).join(''));
  }
  expect(seen).toEqual(['', '2', '23', '2345', '12345', '123456']);
  await module.close();
});
