import type { EntityManager, ObjectLiteral, QueryRunner } from 'typeorm';
import { type ExpressionMap, mainMetadataOf } from '../../internals/builder.js';
import { plainManager } from '../../internals/unfiltered.js';
import type { ChangeSet } from '../checks/change-set.js';
import { blankHidden, look } from '../checks/sight.js';

/**
 * Without RETURNING, TypeORM reads a written row's defaults back with a select. This gives a
 * manager whose selects show no more than `VIEW` does, or undefined if TypeORM's own will do.
 * Throws `PendingRules` until the rules have answered.
 */
export function planReadBack(
  set: ChangeSet,
  map: ExpressionMap,
): ((runner: QueryRunner) => EntityManager) | undefined {
  const { rules } = set;
  const { catalog } = rules;
  const metadata = mainMetadataOf(map);
  const isInsert = map.queryType === 'insert';
  if (!metadata || metadata.isJunction || !map.updateEntity) return undefined;
  if (!isInsert && map.whereEntities.length === 0) return undefined;
  if (catalog.dataSource.driver.isReturningSqlSupported(isInsert ? 'insert' : 'update'))
    return undefined;

  // TypeORM goes by the key that it takes the row to have. That may be a hidden row's.
  const hasIds = new Set([map.valuesSet as ObjectLiteral].flat().map((row) => metadata.hasId(row)));
  const mayMiss = !isInsert || map.onIgnore || !!map.onUpdate || hasIds.size > 1;
  const sight = mayMiss ? [rules.before(metadata, 'VIEW')] : [];
  const fields = rules.fields(metadata, 'VIEW');
  const requirements = [...sight, ...fields.map(({ requirement }) => requirement)];
  if (requirements.every(({ isAlways }) => isAlways)) return undefined;

  const filter = async (objects: ObjectLiteral[]): Promise<ObjectLiteral[]> => {
    const sees = await look(set, metadata, metadata.primaryColumns, objects, requirements);
    for (const object of objects) blankHidden(object, object, fields, sees, catalog);
    return objects.filter((object) => sees(object, sight));
  };
  return (runner) => {
    const manager = plainManager(catalog.dataSource, runner);
    const create = manager.createQueryBuilder.bind(manager);
    const createQueryBuilder = (): object => {
      const builder = create();
      const getMany = builder.getMany.bind(builder) as () => Promise<ObjectLiteral[]>;
      return Object.assign(builder, {
        getMany: async () => filter(await getMany()),
        getOne: async () => (await filter(await getMany()))[0] ?? null,
      });
    };
    return Object.assign(manager, { createQueryBuilder });
  };
}
