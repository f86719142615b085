import type { DiscoveryService } from '@nestjs/core';
import type { DataSource, EntityMetadata } from 'typeorm';

/** The entities of the data sources that Nest provides, as far as they are initialized. */
export function entitiesOfApp(discovery: DiscoveryService): EntityMetadata[] {
  const dataSources = discovery.getProviders().map(({ instance }) => instance as unknown);
  return [...new Set(dataSources.filter(isDataSource))].flatMap(
    ({ entityMetadatas }) => entityMetadatas,
  );
}

// Not instanceof: the app may have another copy of TypeORM. Own properties, as a mock may be a proxy.
function isDataSource(instance: unknown): instance is DataSource {
  if (typeof instance !== 'object' || instance === null) return false;
  const mark = Object.getOwnPropertyDescriptor(instance, '@instanceof');
  return mark?.value === Symbol.for('DataSource');
}
