import { Injectable } from '@nestjs/common';
import type { ObjectLiteral, QueryBuilder } from 'typeorm';
import { AccessContext } from '../context/access-context.js';
import { AccessRuleExecutor } from '../rule/access-rule.executor.js';
import type { AclOptions } from './acl-options.js';
import { addProtection, assertBuilder } from './builders/protect.js';
import { whenSettled } from './protection/pending-rules.js';
import { Protection } from './protection/protection.js';

/** Applies the access rules to TypeORM's builders, repositories and managers. */
@Injectable()
export class AclHelper {
  constructor(
    private readonly executor: AccessRuleExecutor,
    private readonly context: AccessContext,
  ) {}

  /**
   * Protects a builder in place, for the user of this moment, and returns it. What is added to it
   * afterwards is protected too. The permission defaults to that of the statement: `VIEW`,
   * `CREATE`, `EDIT` or `DELETE`.
   *
   * @example
   * await acl.apply(contacts.createQueryBuilder('contact')).getMany();
   */
  apply<T extends QueryBuilder<ObjectLiteral>>(
    queryBuilder: T,
    permission?: string,
    options?: AclOptions,
  ): T {
    assertBuilder(queryBuilder);
    const scope = this.context.capture();
    const protection = Protection.create(this.executor, scope, permission, options);
    return scope.isSystem ? queryBuilder : addProtection(queryBuilder, protection);
  }

  /**
   * Waits for a protected builder's asynchronous rules, so that `getQuery()` and `getSql()` can
   * answer. Running a query needs no such step.
   *
   * @example
   * (await acl.prepare(acl.apply(contacts.createQueryBuilder('contact')))).getSql();
   */
  async prepare<T extends QueryBuilder<ObjectLiteral>>(queryBuilder: T): Promise<T> {
    await whenSettled(() => queryBuilder.getQuery());
    return queryBuilder;
  }
}
