import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { type ColumnMetadata, rootOf } from '../../internals/metadata.js';
import type { Field } from './comparisons.js';
import { and, FALSE, or, TRUE } from '../../../sql/condition.js';
import type { Lookups, Row } from './lookups.js';
import { aligned, isAmong, isEqual, type Selection, selectOf } from './selection.js';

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

/** The node is among the roots or the nodes below them. Its cost grows with that subtree. */
export function descendsTo(
  { node, roots, nodes: child, passes, isCorrelated }: TreeTest,
  isDriving: boolean,
  lookups: Lookups,
): string {
  if (isCorrelated && !lookups.catalog.dialect.hasCorrelatedCtes) {
    throw new AccessRuleError(
      "On this database a WithinTree's roots cannot refer to an outer row, nor can its through. Select them by values.",
    );
  }
  const column = keyOf(roots.field);
  const tree = lookups.alias();
  const field = { sql: `${tree}.node`, column };
  const on = aligned(child.link, field, lookups.catalog).join(' = ');
  const select = selectOf(roots, lookups, widenedTo(child.key, child.from, roots.field, lookups));
  const tops = lookups.catalog.dialect.standalone(select, () => lookups.alias());
  const below = lookups.select(child.key.sql, `${child.from} INNER JOIN ${tree} ON ${on}`, passes);
  // UNION drops a node that was seen before, which ends a loop.
  const head = `WITH RECURSIVE ${tree}(node) AS (${tops} UNION ${below})`;
  return isAmong(node, { head, field, from: tree, where: TRUE, isCorrelated, isDriving }, lookups);
}

/**
 * The node is among the roots, or one above it is. The database climbs anew for each outer row.
 * With `rows`, the node is read from those, and it is enough that one of them passes.
 */
export function climbsTo(
  { node, roots, nodes, passes }: TreeTest,
  lookups: Lookups,
  rows?: Pick<Selection, 'from' | 'where'>,
): string {
  const { catalog } = lookups;
  const column = keyOf(roots.field);
  const { from, key, link } = nodes;
  const tree = lookups.alias();
  const above = { sql: `${tree}.node`, column: link.column };
  const on = and([aligned(above, key, catalog).join(' = '), catalog.dialect.seemsRare(above.sql)]);
  const next = lookups.select(link.sql, `${from} INNER JOIN ${tree} ON ${on}`, passes);
  const reaches = (first: string): string => {
    const found = lookups.select('1', tree, isAmong(above, roots, lookups));
    return `EXISTS (WITH RECURSIVE ${tree}(node) AS (${first} UNION ${next}) ${found})`;
  };

  if (rows && keyOf(node) === column && keyOf(link) === column) {
    return reaches(lookups.select(widenedTo(link, from, node, lookups), rows.from, rows.where));
  }
  const isNode = and([isEqual(node, key, catalog), passes]);
  const isRoot = isAmong(node, roots, lookups);
  if (!rows) return or([isRoot, reaches(lookups.select(link.sql, from, isNode))]);
  return or([
    `EXISTS (${lookups.select('1', rows.from, and([rows.where, isRoot]))})`,
    reaches(lookups.select(link.sql, `${rows.from}, ${from}`, and([rows.where, isNode]))),
  ]);
}

/**
 * The item of a recursion's first part, in a type that also holds `rest`. In a narrower one
 * PostgreSQL refuses the query, and MariaDB may cut a key down to another node's. The entities need
 * not tell the real types, so the database works it out, from a branch that is never taken.
 */
function widenedTo(rest: Field, from: string, first: Field, { catalog }: Lookups): string {
  if (!catalog.dialect.hasTypedRecursion) return first.sql;
  const typed = `SELECT ${rest.sql} FROM ${from} WHERE ${FALSE}`;
  return `CASE WHEN ${FALSE} THEN (${typed}) ELSE ${first.sql} END AS node`;
}

function keyOf({ column }: Field): ColumnMetadata {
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
