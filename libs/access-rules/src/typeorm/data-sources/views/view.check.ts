import { Injectable, Logger, type OnModuleInit } from '@nestjs/common';
import type { DataSource, EntityMetadata } from 'typeorm';
import { AccessContext } from '../../../context/access-context.js';
import { AccessRuleExecutor } from '../../../rule/access-rule.executor.js';
import { RuleRegistry } from '../../../rule/rule.registry.js';
import { Decisions } from '../../conditions/decisions.js';
import { whenSettled } from '../../conditions/pending-rules.js';
import { Catalog } from '../../conditions/sql/catalog.js';
import { isSupported } from '../../internals/dialect-of.js';
import { DataSources } from '../data-sources.js';
import { isRuled } from '../ruled-entities.js';
import { OpenViews } from './open-views.js';
import { ViewDefinitions } from './view-definitions.js';

/** Warns at start-up of each `@ViewEntity` that has no rule and shows the rows of a ruled entity. */
@Injectable()
export class ViewCheck implements OnModuleInit {
  private readonly logger = new Logger('AccessRules');

  constructor(
    private readonly dataSources: DataSources,
    private readonly context: AccessContext,
    private readonly executor: AccessRuleExecutor,
    private readonly registry: RuleRegistry,
  ) {}

  async onModuleInit(): Promise<void> {
    for (const dataSource of this.dataSources.all().filter(isSupported)) {
      for (const entity of dataSource.entityMetadatas) {
        if (entity.tableType === 'view') await this.check(entity, dataSource);
      }
    }
  }

  private async check(entity: EntityMetadata, dataSource: DataSource): Promise<void> {
    const { context, executor, registry } = this;
    const scope = context.run(undefined, () => context.capture());
    const decisions = new Decisions(executor, scope, undefined);
    const definitions = new ViewDefinitions(dataSource);
    const find = (): ReturnType<OpenViews['ofEntity']> =>
      new OpenViews(
        Catalog.of(dataSource),
        (one) => isRuled(one, ['VIEW'], registry, decisions),
        (name, schema) => definitions.of(name, schema, undefined),
      ).ofEntity(entity);
    // A warning that cannot be worked out must not keep the app from starting.
    const open = await whenSettled(find).catch(() => undefined);
    if (!open?.shows) return;
    this.logger.warn(
      `The view ${open.name} has no access rule, and reads ${open.shows.name}, which has. The ` +
        `rules of a table do not reach through a view: give ${open.name} a rule of its own.`,
    );
  }
}
