import type { EntityManager, ObjectLiteral, QueryRunner } from 'typeorm';
import { guardOf } from '../read/guard.js';
import type { ProtectedBuilder } from '../read/rendering.js';
import { dataSourceOf, mainMetadataOf, viewOf } from '../internals/builder.js';
import { viewing } from './hidden-links.js';

/**
 * Without RETURNING, TypeORM reads a written row's defaults back by the key it takes the row to
 * have. After these writes that may be the key of a row that was not written, and is hidden.
 */
export function mayReadOtherRows({ expressionMap: map }: ProtectedBuilder): boolean {
  const metadata = mainMetadataOf(map);
  if (!metadata || !map.updateEntity) return false;
  if (map.queryType !== 'insert') return map.whereEntities.length > 0;
  const rows = [map.valuesSet as ObjectLiteral].flat();
  return map.onIgnore || !!map.onUpdate || new Set(rows.map((row) => metadata.hasId(row))).size > 1;
}

/** The runner's manager, with selects that obey `VIEW`. */
export function readBackManager(builder: ProtectedBuilder, runner: QueryRunner): EntityManager {
  const guard = viewing(guardOf(builder));
  const createQueryBuilder = (): object =>
    guard.protect(dataSourceOf(builder).createQueryBuilder(runner), guard);
  return viewOf(runner.manager, { createQueryBuilder });
}
