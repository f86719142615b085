import { Injectable } from '@nestjs/common';
import type { DataSource } from 'typeorm';
import { AccessContext } from '../context/access-context.js';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { AccessGranted } from '../expression/access-granted.js';
import { type EntityClass, entityName, toEntityClass } from '../expression/entity-class.js';
import type { Expression } from '../expression/expression.js';
import { AccessRuleExecutor } from '../rule/access-rule.executor.js';
import { Criteria } from '../rule/criteria.js';
import type { AclOptions } from '../typeorm/conditions/acl-options.js';
import { DataSources } from '../typeorm/data-sources/data-sources.js';
import { entityClassOf } from '../typeorm/internals/metadata.js';
import { Decisions } from '../typeorm/conditions/decisions.js';
import { whenSettled } from '../typeorm/conditions/pending-rules.js';
import { Protection } from '../typeorm/conditions/protection.js';
import type { Subject } from '../typeorm/conditions/subject.js';
import { Catalog } from '../typeorm/conditions/sql/catalog.js';
import { assertNoneIsHidden, heldFields } from './held-fields.js';
import { indexedColumns } from './indexed-columns.js';
import { LookupRunner } from './lookup-runner.js';
import { SearchPlanner } from './search-planner.js';
import { checkTarget, type SearchTarget } from './search-target.js';
import { joinSteps } from './step.js';

class SearchDecisions extends Decisions {
  protected override criteriaFor({ metadata, permission, isRoot }: Subject, alias: string) {
    return new Criteria('search', entityClassOf(metadata), alias, permission, isRoot);
  }
}

/** Turns the rules into a condition that any search engine can decide. */
@Injectable()
export class SearchResolver {
  /** @internal */
  constructor(
    private readonly executor: AccessRuleExecutor,
    private readonly context: AccessContext,
    private readonly dataSources: DataSources,
  ) {}

  /**
   * Runs the rules for the current user, with type `'search'`. What the index cannot decide exactly
   * is looked up in the database and replaced by values or ids. Hand the result to a
   * `SearchVisitor`.
   *
   * @example
   * const expression = await resolver.resolve({
   *   entityClass: Contact,
   *   idField: 'key',
   *   fields: { key: { type: 'keyword' }, source: { type: 'keyword' } },
   * });
   */
  async resolve<Entity>(
    target: SearchTarget<Entity>,
    permission: string = 'VIEW',
    options?: AclOptions,
  ): Promise<Expression> {
    const scope = this.context.capture();
    const protection = Protection.create(this.executor, scope, permission, options);
    checkTarget(target);
    const entityClass = toEntityClass(target.entityClass, 'A search target');
    if (scope.isSystem || !protection.checksRoot) return new AccessGranted();

    if (target.dataSource) this.dataSources.add(target.dataSource);
    const catalog = Catalog.of(target.dataSource ?? this.dataSourceOf(entityClass));
    const metadata = catalog.metadataOf(entityClass);
    const fields = indexedColumns(target, metadata, catalog);
    const decisions = new SearchDecisions(this.executor, scope, protection.options);
    const [{ row, parameters }, rows, held] = await whenSettled(() => {
      const planner = new SearchPlanner(catalog, metadata, fields, decisions);
      return [planner, planner.plan(permission), heldFields(target, planner, permission)] as const;
    });
    const runner = new LookupRunner(target, catalog, row, parameters);
    if (held.length === 0) return runner.run(rows);
    await assertNoneIsHidden(held, rows, runner, metadata);
    // A document may be older than its row, or outlive it.
    return runner.run(joinSteps('AND', [rows, ...held.map(({ step }) => step)]));
  }

  private dataSourceOf(entityClass: EntityClass): DataSource {
    const found = this.dataSources.all().filter((source) => source.hasMetadata(entityClass));
    if (found.length === 1) return found[0]!;
    throw new AccessRuleError(
      `${found.length === 0 ? 'No data source' : 'More than one data source'} of the app has ` +
        `${entityName(entityClass)}. Name one as the search target's dataSource.`,
    );
  }
}
