import { type ExpressionMap, isAutomaticJoin, type JoinAttribute } from '../internals/builder.js';
import { mapSettled } from '../conditions/pending-rules.js';
import type { Protection } from '../conditions/protection.js';
import type { Catalog } from '../conditions/sql/catalog.js';
import { TRUE } from '../../sql/condition.js';
import { joinsByHiddenKey } from './fields/hidden-relations.js';
import { type FollowUp, relatedSubject, viaOf } from './walker/outer-query.js';

/**
 * TypeORM loads a `nullable: false` relation with an INNER JOIN, which would take the parent away
 * with a hidden row. This makes such joins LEFT, and returns a function that changes them back.
 */
export function relaxAutomaticJoins(
  map: ExpressionMap,
  protections: readonly Protection[],
  catalog: Catalog,
  followUp: FollowUp | undefined,
): (() => void) | undefined {
  const joins = map.joinAttributes;
  if (joins.length === 0 || map.queryType !== 'select') return undefined;
  const automatic = joins.filter(
    (join) => join.direction === 'INNER' && isAutomaticJoin(join, catalog.dataSource),
  );
  if (automatic.length === 0) return undefined;

  // Where the caller inner-joins further from a relation, its parent is meant to go with it.
  const required = new Set<string | undefined>();
  const candidates = new Set(automatic);
  for (const join of joins.toReversed()) {
    if (join.direction !== 'INNER') continue;
    if (required.has(join.alias.name)) candidates.delete(join);
    if (!candidates.has(join)) required.add(join.parentAlias);
  }

  const optional = [...candidates];
  const isLimited = mapSettled(optional, (join) =>
    protections.some((protection) => {
      if (joinsByHiddenKey(join, map, protection, followUp)) return true;
      if (!protection.checksRelations) return false;
      const { name } = join.alias;
      const subject = relatedSubject(viaOf(join, map)!, name, protection.permission ?? 'VIEW');
      return protection.condition(catalog, subject, catalog.escape(name)).sql !== TRUE;
    }),
  );
  const relaxed = new Map<string | undefined, JoinAttribute>();
  optional.forEach((join, index) => {
    if (isLimited[index] || relaxed.has(join.parentAlias)) relaxed.set(join.alias.name, join);
  });
  if (relaxed.size === 0) return undefined;

  const { lockTables } = map;
  for (const join of relaxed.values()) join.direction = 'LEFT';
  if (map.lockMode && !catalog.dialect.locksOuterJoins) {
    const lost = new Set([...relaxed.keys()].map((name) => catalog.escape(name!)));
    const names = lockTables ?? map.aliases.map(({ name }) => catalog.escape(name));
    const kept = names.filter((name) => !lost.has(name));
    if (kept.length > 0) map.lockTables = kept;
  }
  return () => {
    for (const join of relaxed.values()) join.direction = 'INNER';
    map.lockTables = lockTables;
  };
}
