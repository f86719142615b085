import { AccessRuleError } from '../../errors/access-rule.error.js';
import { rootOf } from '../internals/metadata.js';
import { TRUE } from './condition.js';
import type { Lookups } from './lookups.js';
import { aligned, type Selection, selectOf } from './selection.js';

/** The keys that `roots` yields, and those of all nodes below. */
export function nodesWithin(
  roots: Selection,
  parent: string,
  isDriving: boolean,
  lookups: Lookups,
): Selection {
  const column = roots.field.column.referencedColumn ?? roots.field.column;
  const node = rootOf(column.entityMetadata);
  const relation = node.findRelationWithPropertyPath(parent);
  if (relation && (!relation.isWithJoinColumn || rootOf(relation.inverseEntityMetadata) !== node)) {
    throw new AccessRuleError(`${node.name}.${parent} is no many-to-one relation to ${node.name}.`);
  }
  const child = lookups.all(node);
  if (!node.findColumnWithPropertyPathStrict(parent)) lookups.relation(child.row, parent);
  const link = lookups.field(child.row, parent);
  const key = lookups.column(child.row, link.column.referencedColumn ?? column);

  const tree = lookups.alias();
  const field = { sql: `${tree}.node`, column };
  const on = aligned(link, field, lookups.catalog).join(' = ');
  const select = selectOf(roots, lookups);
  const tops = lookups.catalog.dialect.standalone(select, () => lookups.alias());
  const below = lookups.select(key, `${child.from} INNER JOIN ${tree} ON ${on}`, TRUE);
  // UNION drops a node that was seen before, which ends a loop.
  const head = `WITH RECURSIVE ${tree}(node) AS (${tops} UNION ${below})`;
  return { head, field, from: tree, where: TRUE, isCorrelated: roots.isCorrelated, isDriving };
}
