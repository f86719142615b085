import { and, or } from '../../../../sql/condition.js';
import type { Field } from '../comparisons.js';
import type { Lookups } from '../lookups.js';
import { aligned, isAmong, isEqual, type Selection } from '../selection.js';
import { descendsTo } from './descend.js';
import { keyOf, levelsOf, type TreeTest, widenedTo } from './nodes.js';

/** The rows that hold the nodes of one outer row, such as its owner's memberships. */
export type OwnRows = Pick<Selection, 'from' | 'where'>;

/**
 * The node is among the roots, or one above it is. The database climbs anew for each outer row.
 * With `rows`, the node is read from those, and it is enough that one of them passes.
 */
export function climbsTo(test: TreeTest, lookups: Lookups, rows?: OwnRows): string {
  return (lookups.catalog.dialect.hasCorrelatedCtes ? byRecursion : byJoins)(test, lookups, rows);
}

function byRecursion(
  { node, roots, nodes, passes }: TreeTest,
  lookups: Lookups,
  rows?: OwnRows,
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
 * Where a recursion cannot see the outer row: the first levels above the node are joined. Only for
 * a node that has still more above it is the tree descended.
 */
function byJoins(test: TreeTest, lookups: Lookups, rows?: OwnRows): string {
  const { node, roots } = test;
  const { catalog } = lookups;
  const below = descendsTo(test, 'plain', lookups);
  const levels = levelsOf(test, lookups);
  const path: Field[] = [node, ...levels.map(({ link }) => link)];
  const links = levels.map(({ key }, index) => isEqual(path[index]!, key, catalog));
  const joins = levels.map(({ from }, index) => ` LEFT JOIN ${from} ON ${links[index]}`);
  const isReached = (fields: Field[]): string => {
    const isRoot = or(fields.map((field) => isEqual(field, roots.field, catalog)));
    return or([
      lookups.existsForEachRow({ from: roots.from, link: roots.where }, isRoot),
      and([`${path.at(-1)!.sql} IS NOT NULL`, below]),
    ]);
  };

  if (rows) {
    const source = { from: `(${rows.from})${joins.join('')}`, link: rows.where };
    return lookups.existsForEachRow(source, isReached(path));
  }
  const source = { from: levels[0]!.from + joins.slice(1).join(''), link: links[0]! };
  return or([
    isAmong(node, roots, lookups),
    lookups.existsForEachRow(source, isReached(path.slice(1))),
  ]);
}
