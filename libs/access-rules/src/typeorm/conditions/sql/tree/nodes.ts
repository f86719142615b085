import { AccessRuleError } from '../../../../errors/access-rule.error.js';
import { FALSE, TRUE } from '../../../../sql/condition.js';
import { type ColumnMetadata, rootOf } from '../../../internals/metadata.js';
import type { Field } from '../comparisons.js';
import type { Lookups, Row } from '../lookups.js';
import type { Selection } from '../selection.js';

/** A `WithinTree` whose operands are written. */
export interface TreeTest {
  readonly node: Field;
  readonly roots: Selection;
  readonly nodes: Nodes;
  /** What a row of `nodes` must meet to count below a root. */
  readonly passes: string;
  readonly isCorrelated: boolean;
}

/** The table of a tree's nodes, with each one's key and its link to its parent. */
interface Nodes {
  readonly row: Row;
  readonly from: string;
  readonly key: Field;
  readonly link: Field;
}

/** How many levels are joined where a recursion will not do. */
const JOINED_LEVELS = 10;

/** Copies of the table of nodes, one for each level, with only the nodes that count below a root. */
export function levelsOf({ nodes, passes }: TreeTest, lookups: Lookups): Omit<Nodes, 'row'>[] {
  const { key, link } = nodes;
  return Array.from({ length: JOINED_LEVELS }, () => {
    const { row, from } = lookups.all(nodes.row.metadata);
    const field = ({ column }: Field, sql = lookups.column(row, column)): Field => ({
      sql,
      column,
    });
    if (passes === TRUE) return { from, key: field(key), link: field(link) };
    const select = lookups.select(`${key.sql} AS node, ${link.sql} AS above`, nodes.from, passes);
    const alias = row.qualifier;
    return {
      from: `(${select}) ${alias}`,
      key: field(key, `${alias}.node`),
      link: field(link, `${alias}.above`),
    };
  });
}

/**
 * The item of a recursion's first part, in a type that also holds `rest`. In a narrower one
 * PostgreSQL refuses the query, and MariaDB may cut a key down to another node's. The entities need
 * not tell the real types, so the database works it out, from a branch that is never taken.
 */
export function widenedTo(rest: Field, from: string, first: Field, { catalog }: Lookups): string {
  if (!catalog.dialect.hasTypedRecursion) return first.sql;
  const typed = `SELECT ${rest.sql} FROM ${from} WHERE ${FALSE}`;
  return `CASE WHEN ${FALSE} THEN (${typed}) ELSE ${first.sql} END AS node`;
}

export function keyOf({ column }: Field): ColumnMetadata {
  return column.referencedColumn ?? column;
}

export function nodesOf(root: Field, parent: string, lookups: Lookups): Nodes {
  const column = keyOf(root);
  const node = rootOf(column.entityMetadata);
  const relation = node.findRelationWithPropertyPath(parent);
  if (relation && (!relation.isWithJoinColumn || rootOf(relation.inverseEntityMetadata) !== node)) {
    throw new AccessRuleError(`${node.name}.${parent} is no many-to-one relation to ${node.name}.`);
  }
  const { row, from } = lookups.all(node);
  if (!node.findColumnWithPropertyPathStrict(parent)) lookups.relation(row, parent);
  const link = lookups.field(row, parent);
  const key = link.column.referencedColumn ?? column;
  if (key.databaseName !== column.databaseName) {
    throw new AccessRuleError(
      `${node.name}.${parent} refers to ${key.propertyPath}, but the WithinTree's roots select ` +
        `${column.propertyPath}. Select the column that it refers to.`,
    );
  }
  return { row, from, link, key: { sql: lookups.column(row, key), column: key } };
}
