import { EntityMetadata, type ObjectLiteral } from 'typeorm';
import type { Guard } from '../read/guard.js';
import { loadedUnder } from '../read/loaded-under.js';
import {
  type ColumnMetadata,
  junctionColumnsOf,
  type RelationMetadata,
} from '../internals/metadata.js';
import { append, membersOf, replaceRelation } from '../internals/object-graph.js';
import { whenSettled } from '../conditions/pending-rules.js';
import type { Protection } from '../conditions/protection.js';
import type { Via } from '../conditions/subject.js';
import { TRUE } from '../../sql/condition.js';
import { relatedSubject } from '../read/walker/outer-query.js';
import { type GivenObjects, identify } from './given-objects.js';
import { chunks } from '../internals/lists.js';
import { referencedBy } from './table.js';
import type { WriteContext } from './write-context.js';

const KEYS_PER_LOOKUP = 500;

type Visibility = (id: ObjectLiteral) => boolean;

/** The same user and options, under `VIEW`. */
export function viewing({ protections, protect }: Guard): Guard {
  return { protections: protections.map((protection) => protection.under('VIEW')), protect };
}

/**
 * Sees to it that the absence of a hidden link from a caller's object counts as no change, by
 * taking such links out of the stored rows that TypeORM compares the objects with.
 */
export async function dropHiddenLinks(
  context: WriteContext,
  guard: Guard,
  via: Via,
  rows: readonly ObjectLiteral[],
  given: GivenObjects,
): Promise<void> {
  const { parent, relation } = via;
  const byLoader = new Map<readonly Protection[] | undefined, ObjectLiteral[]>();
  for (const row of rows) {
    append(
      byLoader,
      given
        .of(parent, row)
        .map(({ object }) => loadedUnder(object))
        .find(Boolean),
      row,
    );
  }

  const key = keyOfTargets(relation);
  for (const [loader, group] of byLoader) {
    const ids = group.flatMap((row) => membersOf(row, relation));
    const isVisible = await visibilityOf(context, viewing(guard), via, ids);
    const protections = loader?.map((protection) => protection.renewed());
    const wasLoaded =
      protections &&
      (await visibilityOf(context, { protections, protect: guard.protect }, via, ids));
    for (const row of group) {
      const held =
        wasLoaded && given.of(parent, row).flatMap(({ object }) => membersOf(object, relation));
      const heldIds = new Set(held?.map((member) => identify(key, member, context.catalog)));
      const isKnown: Visibility = (id) =>
        isVisible(id) &&
        (!wasLoaded || wasLoaded(id) || heldIds.has(identify(key, id, context.catalog)));

      const value = relation.getEntityValue(row) as
        ObjectLiteral | ObjectLiteral[] | null | undefined;
      if (Array.isArray(value)) replaceRelation(row, relation, value.filter(isKnown));
      else if (value && isKnown(value)) continue;
      // TypeORM writes a null even over a null, which would ask for EDIT where nothing changes.
      else if (relation.isWithJoinColumn) given.setNullAside(parent, row, relation);
      else if (value) replaceRelation(row, relation, null);
    }
  }
}

/** Which of these targets of a relation a load under the guard would show. */
export async function visibilityOf(
  { catalog, runner }: WriteContext,
  { protections, protect }: Guard,
  via: Via,
  ids: readonly ObjectLiteral[],
): Promise<Visibility> {
  const { relation } = via;
  const alias = relation.propertyName;
  const limits = (): boolean =>
    protections.some((protection) => {
      const subject = relatedSubject(via, alias, protection.permission ?? 'VIEW');
      return (
        protection.checksRelations && protection.condition(catalog, subject, 'linked').sql !== TRUE
      );
    });
  if (ids.length === 0 || !(await whenSettled(limits))) return () => true;

  const key = keyOfTargets(relation);
  const distinct = new Map<string, ObjectLiteral>();
  for (const id of ids) {
    const values = EntityMetadata.getValueMap(id, key);
    if (values) distinct.set(identify(key, id, catalog), values);
  }
  const visible = new Set<string>();
  for (const batch of chunks([...distinct.values()], KEYS_PER_LOOKUP)) {
    const builder = catalog.dataSource
      .createQueryBuilder(relation.inverseEntityMetadata.target, alias, runner)
      .select(key.map(({ propertyPath }) => `${alias}.${propertyPath}`))
      .where(batch)
      .withDeleted()
      .callListeners(false)
      .cache(false);
    protect(builder, { protections, protect, followUp: { ...via, isParentChecked: false } });
    for (const row of await builder.getMany()) visible.add(identify(key, row, catalog));
  }
  return (id) => visible.has(identify(key, id, catalog));
}

/** The columns by which TypeORM's relation ids name a relation's targets. */
function keyOfTargets(relation: RelationMetadata): ColumnMetadata[] {
  if (relation.isWithJoinColumn) return referencedBy(relation.joinColumns);
  if (!relation.isManyToMany) return relation.inverseEntityMetadata.primaryColumns;
  return referencedBy(junctionColumnsOf(relation)[1]);
}
