import { Injectable } from '@nestjs/common';
import {
  type DataSource,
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
import { isLeftToOuterQuery } from './builders/base.mixin.js';
import { ABOUT_MOCKS, addProtection, assertBuilder, guardWith } from './builders/protect.js';
import { DataSourceProtector } from './data-sources/data-source.protector.js';
import { DataSources, isDataSource } from './data-sources/data-sources.js';
import { dialectOf } from './internals/dialect-of.js';
import { explainQuery } from './explain/explain-query.js';
import type { QueryExplanation } from './explain/explanation.js';
import { dataSourceOf, isEntityManager } from './internals/builder.js';
import { whenSettled } from './conditions/pending-rules.js';
import { Protection } from './conditions/protection.js';
import { type GuardSource, ProtectedManager } from './managers/protected-manager.js';
import { bindRepository } from './managers/protected-repository.js';
import { withoutMarks } from './read/embedded-sql.js';
import { findGuard } from './read/guard.js';
import { interceptorOf } from './read/interceptor.js';
import { type ProtectedBuilder, renderProtected } from './read/rendering.js';

/** Applies the access rules to TypeORM's builders, repositories and managers. */
@Injectable()
export class AclHelper {
  /** @internal */
  constructor(
    private readonly executor: AccessRuleExecutor,
    private readonly context: AccessContext,
    private readonly dataSources: DataSources,
    private readonly registry: RuleRegistry,
    private readonly protector: DataSourceProtector,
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
      throw new AccessRuleError(`repository() takes a TypeORM repository. ${ABOUT_MOCKS}`);
    }
    const source = this.guardSource(repository.manager, permission, options);
    return bindRepository(repository, (original) => ProtectedManager.of(original, source));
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
      throw new AccessRuleError(`manager() takes a TypeORM EntityManager. ${ABOUT_MOCKS}`);
    const source = this.guardSource(entityManager, permission, options);
    return ProtectedManager.of(() => entityManager, source);
  }

  /**
   * Makes all that reaches the database through a data source obey the rules, as the option
   * `protectDataSources` does, and returns it. It is for one that the app opens itself.
   *
   * @example
   * await acl.protect(dataSource).getRepository(Contact).find();
   */
  protect<T extends DataSource>(dataSource: T): T {
    if (!isDataSource(dataSource)) {
      throw new AccessRuleError(
        'protect() takes a TypeORM DataSource. In a test with a mock, mock AclHelper instead.',
      );
    }
    this.protector.protect(dataSource);
    return dataSource;
  }

  /**
   * Waits for a protected builder's asynchronous rules, so that `getQuery()` and `getSql()` can
   * answer. Running a query needs no such step.
   *
   * @example
   * (await acl.prepare(acl.apply(contacts.createQueryBuilder('contact')))).getSql();
   */
  async prepare<T extends QueryBuilder<ObjectLiteral>>(queryBuilder: T): Promise<T> {
    const guard = findGuard(queryBuilder);
    if (!guard || isLeftToOuterQuery(guard)) return queryBuilder;
    const builder = queryBuilder as unknown as ProtectedBuilder;
    await whenSettled(() => renderProtected(builder, { isHandedOut: true }));
    return queryBuilder;
  }

  /**
   * Tells what the rules do to a builder, as data and as text. It neither runs nor changes it.
   *
   * @example
   * console.log((await acl.explain(acl.apply(contacts.createQueryBuilder('contact')))).text);
   */
  async explain(queryBuilder: QueryBuilder<ObjectLiteral>): Promise<QueryExplanation> {
    assertBuilder(queryBuilder);
    const guard = !findGuard(queryBuilder) && interceptorOf(dataSourceOf(queryBuilder))?.guardNow();
    const builder = guard ? guard.protect(queryBuilder.clone(), guard) : queryBuilder;
    const explanation = await explainQuery(builder, this.registry);
    const sql = withoutMarks(explanation.sql);
    return { ...explanation, sql, text: explanation.text.replace(explanation.sql, () => sql) };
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
