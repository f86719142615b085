import type { Subquery } from '../../../expression/subquery.js';
import type { WithinTree } from '../../../expression/within-tree.js';
import { and, or } from '../../../sql/condition.js';
import { compareWithValue, type Field } from './comparisons.js';
import {
  isAmong,
  isAmongOrEqual,
  isEqual,
  type Selection,
  selectOf,
  type Use,
} from './selection.js';
import { SubquerySource } from './subquery-source.js';
import { climbsTo, type OwnRows } from './tree/climb.js';
import { descendsTo, subtreeOf } from './tree/descend.js';
import { nodesOf, type TreeTest } from './tree/nodes.js';
import type { Writer } from './writer.js';

/** A subquery's whole select, and the column that it yields. */
export function selectFor(subquery: Subquery, writer: Writer): Field {
  const selection = writer.route.driving(false, () => selectionOf(subquery, writer));
  return { sql: selectOf(selection, writer.lookups), column: selection.field.column };
}

export function isInSubquery(operand: Field, subquery: Subquery, writer: Writer): string {
  return (
    lookThrough(operand, subquery, writer) ??
    isAmong(operand, selectionOf(subquery, writer), writer.lookups)
  );
}

/** `operand = value OR operand IN (subquery)`, which no index serves unless it is one set. */
export function isValueOrInSubquery(
  operand: Field,
  value: unknown,
  subquery: Subquery,
  writer: Writer,
): string {
  const through = lookThrough(operand, subquery, writer);
  if (through) return or([compareWithValue(operand, '=', value, writer.lookups), through]);
  return isAmongOrEqual(operand, selectionOf(subquery, writer), value, writer.lookups);
}

export function isWithinTree(expression: WithinTree, writer: Writer): string {
  const test = treeTest(expression, writer);
  return writer.route.climbs
    ? climb(test, writer)
    : descendsTo(test, useOfTree(writer), writer.lookups);
}

/** `operand IN` a subquery of the rows within a tree, by going from the one that it names. */
function lookThrough(operand: Field, subquery: Subquery, writer: Writer): string | undefined {
  const { lookups, frames, route } = writer;
  if (!route.climbs && !frames.isOnly(route.options.atHand)) return undefined;
  const source = new SubquerySource(subquery, lookups);
  if (source.test?.kind !== 'WithinTree' || !source.selectsKey) return undefined;
  if (!route.climbs && !source.hasOneRowFor(operand)) return undefined;
  const test = frames.within(source.frames, () => treeTest(source.test as WithinTree, writer));
  const { field, from, where } = source.close();
  const rows = { from, where: and([where, isEqual(operand, field, lookups.catalog)]) };
  // Roots that may read the subquery's row cannot be moved out of its sight.
  if (test.isCorrelated) {
    const below = descendsTo(test, 'plain', lookups);
    return `EXISTS (${lookups.select('1', from, and([rows.where, below]))})`;
  }
  if (route.climbs) return climb(test, writer, rows);
  // Only the nodes are collected, and not all the rows that belong to them.
  const node = { ...test.node, sql: `(${lookups.select(test.node.sql, from, rows.where)})` };
  return descendsTo({ ...test, node }, 'test', lookups);
}

function climb(test: TreeTest, { lookups, route }: Writer, rows?: OwnRows): string {
  if (!test.isCorrelated) route.options.sets?.push((limit) => subtreeOf(test, limit, lookups));
  return climbsTo(test, lookups, rows);
}

function treeTest({ path, roots, parent, through }: WithinTree, writer: Writer): TreeTest {
  const { lookups, frames, route } = writer;
  const node = frames.field(path);
  const tops = selectionOf(roots, writer);
  const nodes = nodesOf(tops.field, parent, lookups);
  const [passes, isCorrelated] = frames.correlation(() =>
    route.fanningOut(true, () => writer.lookUp({ row: nodes.row, names: [] }, through)),
  );
  route.trees++;
  route.hasForms = true;
  return { node, roots: tops, nodes, passes, isCorrelated: isCorrelated || tops.isCorrelated };
}

function selectionOf(subquery: Subquery, writer: Writer): Selection {
  const { lookups, frames, route } = writer;
  const { trees } = route;
  const source = new SubquerySource(subquery, lookups);
  const [condition, isCorrelated] = frames.correlation(() =>
    route.fanningOut(true, () => writer.inside(source.frames, source.test)),
  );
  const { field, from, where } = source.close();
  const use = route.trees > trees ? useOfTree(writer) : 'plain';
  return { field, from, where: and([where, condition]), isCorrelated, use };
}

function useOfTree({ route, frames }: Writer): Use {
  if (frames.isOnly(route.options.atHand)) return 'test';
  return route.form === 'sift' ? 'filter' : route.isDriving ? 'start' : 'plain';
}
