import type { Association } from '../../../expression/association.js';
import type { Related } from '../../../expression/related.js';
import { and, asFilter, FALSE, not } from '../../../sql/condition.js';
import { junctionColumnsOf, type RelationMetadata } from '../../internals/metadata.js';
import type { Lookups, Row } from './lookups.js';
import { comparesBothWays, isKey } from './selection.js';
import type { Writer } from './writer.js';

/**
 * Gives the condition under which an `Association`'s related row passes its own rules. With
 * `isIndexedOnly`, only the part of it that an index serves.
 */
export type AssociationResolver = (
  row: Row,
  relation: RelationMetadata,
  permission: string | undefined,
  isIndexedOnly?: boolean,
) => string;

export function isAssociated(
  { relation: property, permission }: Association,
  resolve: AssociationResolver,
  { lookups, frames, route }: Writer,
): string {
  const { row, prefix = '' } = frames.of();
  const relation = lookups.relation(row, prefix + property);
  if (!relation.isWithJoinColumn) {
    const source = lookups.related(row, relation);
    const condition = route.fanningOut(isToMany(relation), () =>
      resolve(source.row, relation, permission),
    );
    return route.form === 'each'
      ? lookups.existsForEachRow(source, condition)
      : lookups.exists(source, condition);
  }

  const { trees, form } = route;
  const target = lookups.all(relation.inverseEntityMetadata);
  const link = and([lookups.pointsAt(row, relation.joinColumns, target.row), target.link]);
  const source = { ...target, link };
  const condition = resolve(target.row, relation, permission);
  if (condition === FALSE) return FALSE;
  route.hasForms = true;
  if (form === 'usual') return lookups.exists(source, condition);

  // With a tree behind it, the tree is the set to collect.
  const isSet = route.trees === trees && hasListableKey(relation, lookups);
  if (isSet && route.options.sets) {
    const read = resolve(target.row, relation, permission, true);
    route.options.sets.push((limit) => lookups.select('1', target.from, read, limit));
  }
  if (!isSet && form === 'drive') return lookups.exists(source, condition);
  if (!isSet || form === 'each') return lookups.existsForEachRow(source, condition);

  const [column] = relation.joinColumns;
  const key = lookups.column(target.row, column!.referencedColumn!);
  const keys = lookups.select(key, target.from, and([target.link, condition]));
  const isAmong = `${lookups.column(row, column!)} IN (${keys})`;
  return form === 'sift' ? asFilter(isAmong) : isAmong;
}

export function isRelated(
  { relation: property, expression, not: isNone }: Related,
  writer: Writer,
): string {
  const { lookups, frames, route } = writer;
  const { row, prefix = '' } = frames.of();
  if (row.metadata.findEmbeddedWithPropertyPath(prefix + property)) {
    const sql = writer.lookUp({ row, names: [], prefix: `${prefix}${property}.` }, expression);
    return isNone ? not(sql) : sql;
  }

  const relation = lookups.relation(row, prefix + property);
  const meets = (far: Row): string =>
    route.fanningOut(isToMany(relation), () => writer.lookUp({ row: far, names: [] }, expression));
  if (!relation.isManyToMany) {
    const { trees } = route;
    const source = lookups.related(row, relation);
    const condition = meets(source.row);
    // The planner might else start from the related table, and climb from each row of that.
    return route.form === 'each' && route.trees > trees
      ? lookups.existsForEachRow(source, condition, isNone)
      : lookups.exists(source, condition, isNone);
  }
  const junction = lookups.junction(row.metadata, relation);
  const condition = and([
    lookups.pointsAt(junction.row, junctionColumnsOf(relation)[0], row),
    meets(junction.far),
  ]);
  return lookups.exists(junction.source([junction.far]), condition, isNone);
}

function hasListableKey(
  { joinColumns: [column, second] }: RelationMetadata,
  { catalog }: Lookups,
): boolean {
  return !second && isKey(column!, catalog) && comparesBothWays(column!, catalog);
}

function isToMany({ isOneToMany, isManyToMany }: RelationMetadata): boolean {
  return isOneToMany || isManyToMany;
}
