import type { ModulesContainer } from '@nestjs/core';
import { DataSource } from 'typeorm';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { type EntityClass, entityName } from '../expression/entity-class.js';

/** The one data source among the app's providers that has the entity. */
export function findDataSource(modules: ModulesContainer, entityClass: EntityClass): DataSource {
  const found = new Set<DataSource>();
  for (const { providers } of modules.values()) {
    for (const { instance } of providers.values()) {
      if (!(instance instanceof DataSource) || !instance.isInitialized) continue;
      if (instance.hasMetadata(entityClass)) found.add(instance);
    }
  }
  if (found.size === 1) return [...found][0]!;
  throw new AccessRuleError(
    `${found.size === 0 ? 'No data source' : 'More than one data source'} among the app's ` +
      `providers has ${entityName(entityClass)}. Name one as the search target's dataSource.`,
  );
}
