import { Inject, type Provider } from '@nestjs/common';
import { getRepositoryToken } from '@nestjs/typeorm';
import type { ObjectLiteral, Repository } from 'typeorm';
import { AclHelper } from './acl.helper.js';

export type EntityOrSchema = Parameters<typeof getRepositoryToken>[0];
export type DataSourceOrName = Parameters<typeof getRepositoryToken>[1];

/** The token of a protected repository, for `overrideProvider` and factories. */
export function getProtectedRepositoryToken(
  entity: EntityOrSchema,
  dataSource?: DataSourceOrName,
): string {
  const token = getRepositoryToken(entity, dataSource);
  return `Protected${typeof token === 'function' ? token.name : String(token)}`;
}

/**
 * Injects an entity's protected repository, as `@InjectRepository` does the plain one. The module
 * must import `AccessRuleModule.forFeature` for the entity.
 */
export function InjectProtectedRepository(
  entity: EntityOrSchema,
  dataSource?: DataSourceOrName,
): PropertyDecorator & ParameterDecorator {
  return Inject(getProtectedRepositoryToken(entity, dataSource));
}

export function protectedRepositoryProvider(
  entity: EntityOrSchema,
  dataSource?: DataSourceOrName,
): Provider {
  return {
    provide: getProtectedRepositoryToken(entity, dataSource),
    inject: [AclHelper, getRepositoryToken(entity, dataSource)],
    useFactory: (acl: AclHelper, repository: Repository<ObjectLiteral>) =>
      acl.repository(repository),
  };
}
