import { Inject, Injectable, Logger, type OnApplicationShutdown } from '@nestjs/common';
import type { DataSource, EntityMetadata, EntitySubscriberInterface } from 'typeorm';
import {
  ACCESS_RULE_OPTIONS,
  type AccessRuleModuleOptions,
} from '../../context/access-rule.options.js';
import { AccessContext } from '../../context/access-context.js';
import type { Scope } from '../../context/scope.js';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import { AccessRuleExecutor } from '../../rule/access-rule.executor.js';
import { RuleRegistry } from '../../rule/rule.registry.js';
import { DataSources } from '../data-sources/data-sources.js';
import { isSupported } from '../internals/dialect-of.js';
import { endsOf, entityClassOf, familyOf, targetOf } from '../internals/metadata.js';
import { Decisions } from '../conditions/decisions.js';
import { whenSettled } from '../conditions/pending-rules.js';
import { fragmentAt } from '../../sql/scanner/syntax.js';
import { Catalog } from '../conditions/sql/catalog.js';
import { planOf } from '../read/walker/plan.js';
import { countWatch, isVouchedFor } from '../internals/vouching.js';

const PERMISSIONS = { select: 'VIEW', insert: 'CREATE', update: 'EDIT', delete: 'DELETE' };

/** Notices a forgotten `apply`: a user's query that no rule saw, on a table that rules speak of. */
@Injectable()
export class UnprotectedQueryWatch implements OnApplicationShutdown {
  private readonly logger = new Logger('AccessRules');
  private isOn: boolean;

  constructor(
    @Inject(ACCESS_RULE_OPTIONS) private readonly options: AccessRuleModuleOptions,
    private readonly context: AccessContext,
    private readonly executor: AccessRuleExecutor,
    private readonly registry: RuleRegistry,
    dataSources: DataSources,
  ) {
    this.isOn = options.unprotectedQueries !== 'allow';
    if (!this.isOn) return;
    countWatch(1);
    dataSources.onNew((dataSource) => {
      if (isSupported(dataSource)) dataSource.subscribers.push(this.subscriberFor(dataSource));
    });
  }

  onApplicationShutdown(): void {
    if (this.isOn) countWatch(-1);
    this.isOn = false;
  }

  private subscriberFor(dataSource: DataSource): EntitySubscriberInterface {
    return {
      beforeQuery: ({ query }) => {
        // What a rule looks up while it runs is its author's own business.
        if (!this.isOn || isVouchedFor() || this.context.scope?.ruleDepth) return undefined;
        const scope = this.context.capture();
        return scope.user ? this.inspect(query, dataSource, scope) : undefined;
      },
    };
  }

  private async inspect(sql: string, dataSource: DataSource, scope: Scope): Promise<void> {
    for (const { entity, permission } of tablesOf(sql, Catalog.of(dataSource))) {
      if (!(await this.isRuled(entity, permission, scope))) continue;
      const error = new AccessRuleError(
        `An unprotected query touches ${entity.name} on behalf of a user: «${fragmentAt(sql, 0)}». ` +
          'Protect it with AclHelper, or run it inside AccessContext.runAsSystem() if that is meant.',
      );
      if (this.options.unprotectedQueries === 'throw') throw error;
      return this.logger.warn(error.stack);
    }
  }

  /** A rule names the entity, or one for any entity has something to say about it. */
  private async isRuled(
    entity: EntityMetadata,
    permission: string,
    scope: Scope,
  ): Promise<boolean> {
    const members = entity.isJunction ? endsOf(entity).map(targetOf) : familyOf(entity);
    if (
      members.some((member) =>
        this.registry.covering(entityClassOf(member)).some(({ match }) => match.entities),
      )
    ) {
      return true;
    }
    const decisions = new Decisions(this.executor, scope, undefined);
    const isSpokenOf = (metadata: EntityMetadata): boolean =>
      !!decisions.about({ metadata, alias: metadata.name, permission, isRoot: true }).expression;
    return whenSettled(() => members.some(isSpokenOf)).catch(() => true);
  }
}

function tablesOf(sql: string, catalog: Catalog): { entity: EntityMetadata; permission: string }[] {
  try {
    const { tables, unplaced, scan } = planOf(sql, catalog);
    const read = tables.filter(({ reference }) => !reference.isStamped);
    return [
      ...read.flatMap(({ entities, reference }) =>
        entities.map((entity) => ({
          entity,
          permission: PERMISSIONS[reference.role === 'target' ? scan.statement : 'select'],
        })),
      ),
      ...unplaced.map(({ entity }) => ({ entity, permission: 'VIEW' })),
    ];
  } catch (error) {
    if (!(error instanceof AccessRuleError)) throw error;
    // Text that the scanner refuses is judged by its words alone.
    return [...new Set(sql.match(/[\p{L}\p{N}_$]+/gu))].flatMap((value) =>
      catalog
        .entitiesLike({ value, isQuoted: false, start: 0, end: 0 })
        .map((entity) => ({ entity, permission: 'VIEW' })),
    );
  }
}
