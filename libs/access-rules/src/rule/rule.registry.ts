import { Injectable, Logger, type OnModuleInit, Optional } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { type EntityClass, entityName } from '../expression/entity-class.js';
import { CoverageCheck } from './coverage-check.js';
import { type RegisteredRule, RuleExplorer, tooEarly } from './rule.explorer.js';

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
    @Optional() private readonly check?: CoverageCheck,
  ) {}

  async onModuleInit(): Promise<void> {
    const rules = this.all();
    this.logger.log(`Found ${rules.length} access rule${rules.length === 1 ? '' : 's'}`);
    rules.forEach(({ name, match }, index) => {
      const entities = match.entities?.map(entityName).join(', ') ?? 'any entity';
      this.logger.debug(`${index + 1}. ${name} (priority ${match.priority}, ${entities})`);
    });
    await this.explorer.assertNoneHidden(this.logger);
  }

  all(): readonly RegisteredRule[] {
    if (this.ordered && this.exploredModules === this.modules.size) return this.ordered;

    const { rules, isComplete, awaitedFactory } = this.explorer.explore();
    // A lazy module's factories must not hold up the running app: its rules count from when they exist.
    if (awaitedFactory !== undefined && !this.ordered) throw tooEarly(awaitedFactory);
    this.exploredModules = isComplete ? this.modules.size : 0;
    this.byEntity.clear();
    return (this.ordered = rules.sort(
      (a, b) => b.match.priority - a.match.priority || +(a.name > b.name) - +(a.name < b.name),
    ));
  }

  /** While Nest is still creating providers: the rules that are known, and what is awaited. */
  soFar(): { rules: readonly RegisteredRule[]; awaited: string } | undefined {
    if (this.ordered) return undefined;
    const { rules, awaitedFactory: awaited } = this.explorer.explore();
    return awaited === undefined ? void this.all() : { rules, awaited };
  }

  covering(entityClass: EntityClass): readonly RegisteredRule[] {
    const all = this.all();
    let rules = this.byEntity.get(entityClass);
    if (!rules) {
      this.check?.assertCovered(entityClass);
      rules = all.filter((rule) => rule.covers(entityClass));
      this.byEntity.set(entityClass, rules);
    }
    return rules;
  }
}
