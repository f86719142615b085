import { Injectable, type Provider } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Column, DataSource, Entity, In, ManyToOne, PrimaryColumn, type Relation } from 'typeorm';
import {
  AccessContext,
  AccessDenied,
  AccessRule,
  type AccessRuleInterface,
  AccessRuleModule,
  AclHelper,
  Association,
  Comparison,
  Criteria,
  Exists,
  Path,
  Subquery,
  where,
} from 'nestjs-access-rules';

interface SessionUser {
  id: number;
  tenantId: number;
  role: 'agent' | 'manager';
}

declare module 'nestjs-access-rules' {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type
  interface AccessUser extends SessionUser {}
}

@Entity()
class Account {
  @PrimaryColumn() id!: number;
  @Column() tier!: string;
  @Column() region!: string;
}

@Entity()
class Contact {
  @PrimaryColumn() id!: number;
  @Column({ default: 1 }) tenantId!: number;
  @Column() source!: string;
  @ManyToOne(() => Account) account!: Relation<Account>;
}

@Entity()
class Share {
  @PrimaryColumn() contactId!: number;
  @PrimaryColumn() userId!: number;
}

@AccessRule({ entityClass: Contact })
class CallAgentRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    if (!criteria.user) {
      criteria.andExpression(new AccessDenied());
    } else if (criteria.user.role === 'agent') {
      criteria.andExpression(new Comparison(new Path<Contact>('source'), Comparison.EQ, 'call'));
    }
  }
}

@AccessRule({ entityClass: Contact })
class TenantRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    const { user } = criteria;
    criteria.restrict(user ? where<Contact>({ tenantId: user.tenantId }) : new AccessDenied());
  }
}

@AccessRule({ entityClass: Contact, permission: 'VIEW', priority: -10 })
class SharedContactsRule implements AccessRuleInterface {
  // On an empty criteria, OR would narrow the view to the shared rows.
  isApplicable(criteria: Criteria): boolean {
    return criteria.user?.role === 'agent';
  }

  process(criteria: Criteria): void {
    const shares = new Criteria('ORM', Share, 'share')
      .andExpression(new Comparison(new Path('contactId'), '=', new Path('id', criteria.alias)))
      .andExpression(new Comparison(new Path('userId'), '=', criteria.user?.id));
    criteria.orExpression(new Exists(new Subquery(Share, 'share', shares)));
  }
}

@AccessRule({ entityClass: Contact })
class ContactFollowsAccountRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    criteria.andExpression(new Association('account'));
  }
}

@Injectable()
class Directory {
  calls = 0;

  async regionsOf(id: number): Promise<string[]> {
    this.calls++;
    return id === 1 ? ['north'] : [];
  }
}

@AccessRule({ entityClass: Account })
class RegionRule implements AccessRuleInterface {
  constructor(
    private readonly directory: Directory,
    private readonly context: AccessContext,
  ) {}

  async process(criteria: Criteria): Promise<void> {
    const id = criteria.user?.id;
    const regions = id
      ? await this.context.memoize(`regions of ${id}`, () => this.directory.regionsOf(id))
      : [];
    criteria.andExpression(new Comparison(new Path('region'), Comparison.IN, regions));
  }
}

@AccessRule({ entityClass: Contact })
class ShortRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    criteria.andExpression(
      where<Contact>([{ source: 'call', account: { tier: In(['a', 'b']) } }, { source: 'fair' }]),
    );
  }
}

const agent: SessionUser = { id: 1, tenantId: 1, role: 'agent' };
const manager: SessionUser = { id: 2, tenantId: 1, role: 'manager' };
const database = () =>
  TypeOrmModule.forRoot({ type: 'sqljs', entities: [Account, Contact, Share], synchronize: true });

async function visible(providers: Provider[], user: SessionUser | undefined) {
  const imports = [database(), AccessRuleModule.forRoot()];
  const module = await Test.createTestingModule({
    imports,
    providers: [...providers, Directory],
  }).compile();
  const { manager } = module.get(DataSource);
  await manager.insert(Account, [
    { id: 1, tier: 'a', region: 'north' },
    { id: 2, tier: 'c', region: 'south' },
  ]);
  await manager.insert(Contact, [
    { id: 1, tenantId: 1, source: 'call', account: { id: 1 } },
    { id: 2, tenantId: 1, source: 'call', account: { id: 2 } },
    { id: 3, tenantId: 1, source: 'web', account: { id: 1 } },
    { id: 4, tenantId: 1, source: 'fair' },
    { id: 5, tenantId: 2, source: 'web' },
  ]);
  await manager.insert(
    Share,
    [3, 5].map((contactId) => ({ contactId, userId: 1 })),
  );
  const contacts = module.get(AclHelper).manager(manager).getRepository(Contact);
  const found = await module.get(AccessContext).run(user, async () => {
    await contacts.count();
    return contacts.find({ order: { id: 'ASC' } });
  });
  const { calls } = module.get(Directory);
  await module.close();
  return { ids: found.map(({ id }) => id), calls };
}

test.each<[Provider[], SessionUser | undefined, number[]]>([
  [[CallAgentRule], agent, [1, 2]],
  [[CallAgentRule], undefined, []],
  [[TenantRule], undefined, []],
  [[CallAgentRule, SharedContactsRule], agent, [1, 2, 3, 5]],
  [[CallAgentRule, SharedContactsRule, TenantRule], agent, [1, 2, 3]],
  [[CallAgentRule, SharedContactsRule, TenantRule], manager, [1, 2, 3, 4]],
  [[ContactFollowsAccountRule, RegionRule], manager, []],
  [[ShortRule], agent, [1, 4]],
])('%p for %p', async (rules, user, ids) => {
  expect((await visible(rules, user)).ids).toEqual(ids);
});

test('the directory is asked once for two queries', async () => {
  expect(await visible([ContactFollowsAccountRule, RegionRule], agent)).toEqual({
    ids: [1, 3],
    calls: 1,
  });
});

test('an agent sees only calls', async () => {
  const module = await Test.createTestingModule({
    imports: [
      TypeOrmModule.forRoot({ type: 'sqljs', entities: [Account, Contact], synchronize: true }),
      AccessRuleModule.forRoot(),
    ],
    providers: [CallAgentRule],
  }).compile();
  const contacts = module.get(DataSource).getRepository(Contact);
  await contacts.insert([
    { id: 1, source: 'call' },
    { id: 2, source: 'web' },
  ]);

  const guarded = module.get(AclHelper).repository(contacts);
  const found = await module.get(AccessContext).run(agent, () => guarded.find());

  expect(found).toMatchObject([{ id: 1 }]);
  await module.close();
});

test('Path checks its field at compile time', () => {
  // @ts-expect-error -- Contact has no such property
  expect(new Path<Contact>('sauce').field).toBe('sauce');
});
