import { Injectable, type OnModuleInit } from '@nestjs/common';
import { DiscoveryService } from '@nestjs/core';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { type EntityClass, entityName } from '../expression/entity-class.js';
import { DataSources } from '../typeorm/data-sources/data-sources.js';
import { declarationOf } from './owned.decorator.js';
import { OWNERSHIP_OPTIONS } from './ownership.options.js';

/** Refuses `@Owned` entities that no rule would limit. It belongs to `AccessRuleModule`. */
@Injectable()
export class OwnershipCheck implements OnModuleInit {
  constructor(
    private readonly discovery: DiscoveryService,
    private readonly dataSources: DataSources,
  ) {}

  onModuleInit(): void {
    for (const { entityMetadatas } of this.dataSources.all()) {
      for (const { target } of entityMetadatas) this.assertCovered(target as EntityClass);
    }
  }

  /** Also called before an entity's first query, which may be early or on any data source. */
  assertCovered(entityClass: EntityClass): void {
    if (!declarationOf(entityClass)) return;
    const modules = this.discovery
      .getProviders()
      .filter(({ token }) => token === OWNERSHIP_OPTIONS);
    if (modules.length === 1) return;
    throw new AccessRuleError(
      `${entityName(entityClass)} is @Owned(), but OwnershipModule.forRoot() is imported ` +
        `${modules.length === 0 ? 'nowhere' : 'more than once'}. Import it once, in the root module.`,
    );
  }
}
