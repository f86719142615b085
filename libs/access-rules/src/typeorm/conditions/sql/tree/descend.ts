import { AccessRuleError } from '../../../../errors/access-rule.error.js';
import { TRUE } from '../../../../sql/condition.js';
import type { Lookups } from '../lookups.js';
import { aligned, isAmong, type Selection, selectOf, type Use } from '../selection.js';
import { keyOf, levelsOf, type TreeTest, widenedTo } from './nodes.js';

/** The node is among the roots or the nodes below them. Its cost grows with that subtree. */
export function descendsTo(test: TreeTest, use: Use, lookups: Lookups): string {
  return isAmong(test.node, subtree(test, use, lookups), lookups);
}

/** A select of about one row for each node of the subtree, whose work ends at `limit` rows. */
export function subtreeOf(test: TreeTest, limit: number, lookups: Lookups): string {
  if (lookups.catalog.dialect.hasLazyRecursion) {
    return `${selectOf(subtree(test, 'plain', lookups), lookups)} LIMIT ${limit}`;
  }
  // A row for each leaf, and most nodes are leaves.
  const { roots } = test;
  const levels = levelsOf(test, lookups);
  const joins = levels.map(
    ({ from, link }, index) =>
      ` LEFT JOIN ${from} ON ${link.sql} = ${(levels[index - 1]?.key ?? roots.field).sql}`,
  );
  return lookups.select('1', `(${roots.from})${joins.join('')}`, roots.where, limit);
}

function subtree(
  { roots, nodes: child, passes, isCorrelated }: TreeTest,
  use: Use,
  lookups: Lookups,
): Selection {
  if (isCorrelated && !lookups.catalog.dialect.hasCorrelatedCtes) {
    throw new AccessRuleError(
      "On this database a WithinTree's roots cannot refer to an outer row, nor can its through. Select them by values.",
    );
  }
  const tree = lookups.alias();
  const field = { sql: `${tree}.node`, column: keyOf(roots.field) };
  const on = aligned(child.link, field, lookups.catalog).join(' = ');
  const select = selectOf(roots, lookups, widenedTo(child.key, child.from, roots.field, lookups));
  const tops = lookups.catalog.dialect.standalone(select, () => lookups.alias());
  const below = lookups.select(child.key.sql, `${child.from} INNER JOIN ${tree} ON ${on}`, passes);
  // UNION drops a node that was seen before, which ends a loop.
  const head = `WITH RECURSIVE ${tree}(node) AS (${tops} UNION ${below})`;
  return { head, field, from: tree, where: TRUE, isCorrelated, use };
}
