import { Injectable, Logger, type OnModuleInit } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { type EntityClass, entityName } from '../expression/entity-class.js';
import { type RegisteredRule, RuleExplorer } from './rule.explorer.js';

/**
 * The app's rules, in running order. They are looked for at first use, since another module's
 * start-up hook may query before ours has run, and again after a module is loaded lazily.
 */
@Injectable()
export class RuleRegistry implements OnModuleInit {
  private readonly logger = new Logger('AccessRules');
  private readonly byEntity = new Map<EntityClass, readonly RegisteredRule[]>();
  private ordered?: readonly RegisteredRule[];
  private exploredModules = 0;

  constructor(
    private readonly explorer: RuleExplorer,
    private readonly modules: ModulesContainer,
  ) {}

  onModuleInit(): void {
    const rules = this.all();
    this.logger.log(`Found ${rules.length} access rule${rules.length === 1 ? '' : 's'}`);
    rules.forEach(({ name, match }, index) => {
      const entities = match.entities?.map(entityName).join(', ') ?? 'any entity';
      this.logger.debug(`${index + 1}. ${name} (priority ${match.priority}, ${entities})`);
    });
  }

  all(): readonly RegisteredRule[] {
    if (this.ordered && this.exploredModules === this.modules.size) return this.ordered;

    const { rules, awaited } = this.explorer.explore();
    if (awaited && (awaited.isRule || !this.ordered)) {
      throw new AccessRuleError(
        `The rules are not all known yet: Nest is still creating providers (${awaited.name}). ` +
          'Query from onModuleInit or later, or use AccessContext.runAsSystem.',
      );
    }
    if (!awaited) this.exploredModules = this.modules.size;
    this.byEntity.clear();
    return (this.ordered = rules.sort(
      (a, b) => b.match.priority - a.match.priority || +(a.name > b.name) - +(a.name < b.name),
    ));
  }

  covering(entityClass: EntityClass): readonly RegisteredRule[] {
    const all = this.all();
    let rules = this.byEntity.get(entityClass);
    if (!rules) {
      rules = all.filter(({ match }) => match.covers(entityClass));
      this.byEntity.set(entityClass, rules);
    }
    return rules;
  }
}
