import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import { rootOf } from '../internals/metadata.js';
import type { Lookups } from './lookups.js';

/** `operand` is the key of a node that the select `roots` yields, or of one below. */
export function withinTree(
  operand: string,
  roots: string,
  node: EntityMetadata,
  parent: string,
  lookups: Lookups,
): string {
  const tree = lookups.alias();
  const child = lookups.all(rootOf(node));
  const relation = lookups.relation(child.row, parent);
  if (!relation.isWithJoinColumn || rootOf(relation.inverseEntityMetadata) !== rootOf(node)) {
    throw new AccessRuleError(`${node.name}.${parent} is no many-to-one relation to ${node.name}.`);
  }
  const link = lookups.field(child.row, parent);
  const key = lookups.column(child.row, link.column.referencedColumn!);
  // UNION drops a node that was seen before, which ends a loop.
  return (
    `${operand} IN (WITH RECURSIVE ${tree}(node) AS (SELECT * FROM (${roots}) ${lookups.alias()} UNION ` +
    `SELECT ${key} FROM ${child.from} INNER JOIN ${tree} ON ${link.sql} = ${tree}.node) ` +
    `SELECT node FROM ${tree})`
  );
}
