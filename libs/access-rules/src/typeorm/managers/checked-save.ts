import type { EntityManager } from 'typeorm';
import { whenSettled } from '../conditions/pending-rules.js';
import { Catalog } from '../conditions/sql/catalog.js';
import { dataSourceOf } from '../internals/builder.js';
import { byEntity, reachableFrom } from '../internals/object-graph.js';
import type { Guard } from '../read/guard.js';
import { interceptorOf } from '../read/interceptor.js';
import { objectsOf, persist, type PersistMethod } from '../write/persist.js';

/** Runs `save` or one of its kin, unless a protected data source refuses one of its entities. */
export async function checkedSave(
  manager: EntityManager,
  guard: Guard,
  method: PersistMethod,
  args: unknown[],
): Promise<unknown> {
  const dataSource = dataSourceOf(manager);
  const interceptor = interceptorOf(dataSource);
  if (interceptor?.protects && Catalog.of(dataSource).hasSharedTables) {
    const entities = [...byEntity(reachableFrom(objectsOf(manager, args))).keys()];
    await whenSettled(() => interceptor.checkEntities(entities, guard));
  }
  return persist(manager, guard, method, args);
}
