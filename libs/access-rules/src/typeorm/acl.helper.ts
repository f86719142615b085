import { Injectable } from '@nestjs/common';
import {
  type EntityManager,
  type ObjectLiteral,
  type QueryBuilder,
  type Repository,
} from 'typeorm';
import { AccessContext } from '../context/access-context.js';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { AccessRuleExecutor } from '../rule/access-rule.executor.js';
import { RuleRegistry } from '../rule/rule.registry.js';
import type { AclOptions } from './conditions/acl-options.js';
import { addProtection, assertBuilder, guardWith } from './builders/protect.js';
import { DataSources } from './data-sources/data-sources.js';
import { dialectOf } from './internals/dialect-of.js';
import { explainQuery } from './explain/explain-query.js';
import type { QueryExplanation } from './explain/explanation.js';
import { dataSourceOf, isEntityManager } from './internals/builder.js';
import { whenSettled } from './conditions/pending-rules.js';
import { Protection } from './conditions/protection.js';
import { type GuardSource, ProtectedManager } from './managers/protected-manager.js';
import { bindRepository } from './managers/protected-repository.js';

/** Applies the access rules to TypeORM's builders, repositories and managers. */
@Injectable()
export class AclHelper {
  /** @internal */
  constructor(
    private readonly executor: AccessRuleExecutor,
    private readonly context: AccessContext,
    private readonly dataSources: DataSources,
    private readonly registry: RuleRegistry,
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
    this.dataSources.add(dataSourceOf(queryBuilder));
    const scope = this.context.capture();
    const protection = Protection.create(this.executor, scope, permission, options);
    return scope.isSystem ? queryBuilder : addProtection(queryBuilder, protection);
  }

  /**
   * A repository like the given one, protected for whoever is the user at each call. The given one
   * stays as it is.
   *
   * @example
   * await acl.repository(contacts).findBy({ source: 'call' });
   */
  repository<T extends Repository<ObjectLiteral>>(
    repository: T,
    permission?: string,
    options?: AclOptions,
  ): T {
    if (!isEntityManager(repository?.manager) || !repository.target) {
      throw new AccessRuleError('repository() takes a TypeORM repository.');
    }
    const source = this.guardSource(repository.manager, permission, options);
    return bindRepository(repository, (manager) => ProtectedManager.of(manager, source));
  }

  /**
   * An entity manager like the given one, in the same transaction if that is in one, protected
   * for whoever is the user at each call.
   *
   * @example
   * await dataSource.transaction((manager) => acl.manager(manager).save(contact));
   */
  manager(entityManager: EntityManager, permission?: string, options?: AclOptions): EntityManager {
    if (!isEntityManager(entityManager))
      throw new AccessRuleError('manager() takes a TypeORM EntityManager.');
    return ProtectedManager.of(entityManager, this.guardSource(entityManager, permission, options));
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

  /**
   * Tells what the rules do to a builder, as data and as text. It neither runs nor changes it.
   *
   * @example
   * console.log((await acl.explain(acl.apply(contacts.createQueryBuilder('contact')))).text);
   */
  explain(queryBuilder: QueryBuilder<ObjectLiteral>): Promise<QueryExplanation> {
    return explainQuery(queryBuilder, this.registry);
  }

  private guardSource(
    manager: EntityManager,
    permission?: string,
    given?: AclOptions,
  ): GuardSource {
    const { executor, context, dataSources } = this;
    // Checks the arguments now. The app's getUser must not run yet: this may be during start-up.
    const { options } = Protection.create(
      executor,
      context.run(undefined, () => context.capture()),
      permission,
      given,
    );
    dialectOf(dataSourceOf(manager));
    dataSources.add(dataSourceOf(manager));
    return (current) => {
      dataSources.add(dataSourceOf(current));
      const scope = context.capture();
      return scope.isSystem
        ? undefined
        : guardWith(new Protection(executor, scope, permission, options));
    };
  }
}
