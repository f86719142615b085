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
import { Account, Contact, Organization, Person, Ticket, Unit } from './entities.js';

export interface BenchUser {
  readonly id: number;
  readonly tenant: number;
  readonly organizationId: number;
  readonly roles: readonly string[];
  /** For the scenario on list length: the tenants to allow, in place of `tenant`. */
  readonly tenants?: readonly number[];
}

/** Protects a builder for a user and hands it to `use`, all within that user's context. */
export type Protect = <B extends QueryBuilder<ObjectLiteral>, R>(
  user: BenchUser,
  builder: B,
  use: (builder: B) => R,
  options?: AclOptions,
) => R;

@AccessRule({ entityClass: [Account, Contact] })
class TenantRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    const { tenant, tenants } = criteria.user as BenchUser;
    const path = new Path('tenant');
    criteria.andExpression(
      tenants ? new Comparison(path, 'IN', tenants) : new Comparison(path, '=', tenant),
    );
  }
}

@AccessRule({ entityClass: Ticket })
class TicketRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    criteria.andExpression(new Association('account'));
  }
}

@Module({})
class BenchModule {}

export async function startApp(dataSource: DataSource, rules: Provider[] = []): Promise<Protect> {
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
      providers: [TenantRule, TicketRule, ...rules, { provide: 'database', useValue: dataSource }],
    },
    { logger: ['error', 'warn'], abortOnError: false },
  );
  const acl = app.get(AclHelper);
  const context = app.get(AccessContext);
  return (user, builder, use, options) =>
    context.run(user, () => use(acl.apply(builder, undefined, options)));
}
