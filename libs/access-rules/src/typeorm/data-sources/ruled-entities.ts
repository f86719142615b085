import type { EntityMetadata } from 'typeorm';
import type { EntityClass } from '../../expression/entity-class.js';
import type { RuleRegistry } from '../../rule/rule.registry.js';
import { truncateName } from '../../sql/scanner/syntax.js';
import type { Decisions } from '../conditions/decisions.js';
import { mapSettled, PendingRules } from '../conditions/pending-rules.js';
import type { Catalog } from '../conditions/sql/catalog.js';
import { endsOf, entityClassOf, familyOf, rootOf, targetOf } from '../internals/metadata.js';

export const ALL_PERMISSIONS = ['VIEW', 'CREATE', 'EDIT', 'DELETE'];

/** The entities whose rules decide on the rows of an entity's table. */
function decidersOf(entity: EntityMetadata): EntityMetadata[] {
  const ends = entity.isJunction ? endsOf(entity).map(targetOf) : [entity];
  return ends.flatMap((end) => familyOf(rootOf(end)));
}

export function classesOf(entity: EntityMetadata): EntityClass[] {
  return decidersOf(entity).map(entityClassOf);
}

/**
 * Whether a rule picks the entity, or one for any entity has something to say about it. Throws
 * `PendingRules` while such a rule has yet to answer.
 */
export function isRuled(
  entity: EntityMetadata,
  permissions: readonly string[],
  registry: RuleRegistry,
  decisions: Decisions,
): boolean {
  const rules = classesOf(entity).flatMap((entityClass) => registry.covering(entityClass));
  if (rules.length === 0) return false;
  if (rules.some(({ isSpecific }) => isSpecific)) return true;
  const subjects = decidersOf(entity).flatMap((metadata) =>
    permissions.map((permission) => ({ metadata, alias: metadata.name, permission, isRoot: true })),
  );
  try {
    return mapSettled(subjects, (subject) => decisions.about(subject)).some(
      ({ contributions, presets }) => contributions.length + presets.length > 0,
    );
  } catch (error) {
    if (error instanceof PendingRules) throw error;
    return true;
  }
}

/** For SQL that cannot be read: the entities whose table's name is a word anywhere in it. */
export function entitiesMentioned(text: string, { dataSource }: Catalog): EntityMetadata[] {
  const lower = text.toLowerCase();
  return dataSource.entityMetadatas.filter((entity) => {
    const name = entity.tablePath.split('.').at(-1)!.toLowerCase();
    if (entity.parentEntityMetadata) return false;
    // A quote in a name is doubled in SQL, and PostgreSQL ignores the rest of a long name.
    const stem = truncateName(name).split(/["'`]/)[0]!;
    const isWhole = stem === name && Buffer.byteLength(name) < 63;
    for (let at = lower.indexOf(stem); at >= 0; at = lower.indexOf(stem, at + 1)) {
      const isJoined =
        /[a-z_]/.test(lower[at - 1] ?? '') || (isWhole && /\w/.test(lower[at + stem.length] ?? ''));
      // `\n` in a string is a space to whatever runs that string.
      if (!isJoined || lower[at - 2] === '\\') return true;
    }
    return false;
  });
}

/** Also those that such SQL empties without naming them. */
export function entitiesReached(text: string, catalog: Catalog): readonly EntityMetadata[] {
  const all = catalog.dataSource.entityMetadatas;
  if (/\bDROP\s+(?:SCHEMA|DATABASE|OWNED)\b/i.test(text)) return all;
  const reached = new Set(entitiesMentioned(text, catalog));
  if (!/\bTRUNCATE\b/i.test(text) || !/\bCASCADE\b/i.test(text)) return [...reached];
  for (const target of reached) {
    for (const entity of all) {
      const refers = entity.foreignKeys.some((key) => key.referencedTablePath === target.tablePath);
      if (refers) reached.add(entity);
    }
  }
  return [...reached];
}
