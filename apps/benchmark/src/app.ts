import { Module, type Provider } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  AccessContext,
  AccessLevel,
  accessLevelsByRole,
  AccessRule,
  type AccessRuleInterface,
  AccessRuleModule,
  AclHelper,
  type AclOptions,
  Association,
  Comparison,
  type Criteria,
  OwnershipModule,
  Path,
} from 'nestjs-access-rules';
import type { DataSource, ObjectLiteral, QueryBuilder } from 'typeorm';
import {
  Account,
  Contact,
  Organization,
  Person,
  Refund,
  Sale,
  Shop,
  Ticket,
  Unit,
} from './entities.js';

export interface BenchUser {
  readonly id: number;
  readonly tenant: number;
  readonly organizationId: number;
  readonly roles: readonly string[];
  /** For the scenario on list length: the tenants to allow, in place of `tenant`. */
  readonly tenants?: readonly number[];
  /** For the scenarios on fields: a contact's name is hidden unless its account is up to this one. */
  readonly lastAccount?: number;
}

/** Protects a builder for a user and hands it to `use`, all within that user's context. */
export type Protect = <B extends QueryBuilder<ObjectLiteral>, R>(
  user: BenchUser,
  builder: B,
  use: (builder: B) => R,
  options?: AclOptions,
) => R;

export interface App {
  readonly protect: Protect;
  readonly acl: AclHelper;
  readonly context: AccessContext;
}

@AccessRule({ entityClass: [Account, Contact, Shop, Sale] })
class TenantRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    const { tenant, tenants } = criteria.user as BenchUser;
    const path = new Path('tenant');
    criteria.andExpression(
      tenants ? new Comparison(path, 'IN', tenants) : new Comparison(path, '=', tenant),
    );
  }
}

const PARENTS = new Map<unknown, string>([
  [Ticket, 'account'],
  [Sale, 'shop'],
  [Refund, 'sale'],
]);

@AccessRule({ entityClass: [Ticket, Sale, Refund] })
class ParentRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    criteria.andExpression(new Association(PARENTS.get(criteria.entityClass)!));
  }
}

/** A provider of its own app, so that the other scenarios have no rule on fields. */
@AccessRule({ entityClass: Contact, permission: 'VIEW' })
export class NameRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    const { lastAccount } = criteria.user as BenchUser;
    criteria.restrictField('name', new Comparison(new Path('account'), '<=', lastAccount));
  }
}

@Module({})
class BenchModule {}

export async function startApp(dataSource: DataSource, rules: Provider[] = []): Promise<App> {
  const ownership = OwnershipModule.forRoot({
    user: { entity: Person, businessUnits: 'units', organization: 'organization' },
    businessUnit: { entity: Unit, parent: 'parent', organization: 'organization' },
    organization: { entity: Organization },
    accessLevels: accessLevelsByRole({ manager: [{ level: AccessLevel.DEEP }] }),
  });
  const app = await NestFactory.createApplicationContext(
    {
      module: BenchModule,
      imports: [AccessRuleModule.forRoot(), ownership],
      providers: [TenantRule, ParentRule, ...rules, { provide: 'database', useValue: dataSource }],
    },
    { logger: ['error', 'warn'], abortOnError: false },
  );
  const acl = app.get(AclHelper);
  const context = app.get(AccessContext);
  const protect: Protect = (user, builder, use, options) =>
    context.run(user, () => use(acl.apply(builder, undefined, options)));
  return { protect, acl, context };
}
