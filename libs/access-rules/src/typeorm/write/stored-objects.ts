import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { AccessDeniedError } from '../../errors/access-denied.error.js';
import type { Guard } from '../builders/guard.js';
import {
  type ColumnMetadata,
  junctionColumnsOf,
  type RelationMetadata,
} from '../internals/metadata.js';
import { whenSettled } from '../protection/pending-rules.js';
import type { Via } from '../protection/subject.js';
import { or, TRUE } from '../sql/condition.js';
import { relatedSubject } from '../walker/outer-query.js';
import { type GivenObjects, replaceRelation } from './given-objects.js';
import { chunks, identityOf, type RowQuery, storedValue } from './row-query.js';
import { referencedBy } from './table.js';
import type { WriteContext } from './write-context.js';

const KEYS_PER_LOOKUP = 500;

/**
 * Takes the stored rows that TypeORM has loaded to compare a call's objects with, and denies the
 * call if one is none of the user's business. It does so even if nothing would change, since
 * success would confirm the row's values.
 */
export async function judgeStored(
  context: WriteContext,
  metadata: EntityMetadata,
  stored: readonly ObjectLiteral[],
  permission: string,
): Promise<void> {
  const isRemoval = context.mode === 'remove';
  const conditionOf = (query: RowQuery): string =>
    isRemoval ? query.permits(permission) : or([query.permits(permission), query.passes('VIEW')]);
  if (stored.length === 0 || (await context.query(metadata, conditionOf)) === TRUE) return;

  const { primaryColumns } = metadata;
  const keys = stored.map((row) =>
    primaryColumns.map((column) => storedValue(column, row, context.catalog)),
  );
  const describe = (query: RowQuery): unknown => query.flag('permitted', conditionOf(query));
  // A removal is judged here, before it deletes links and children that a rule may depend on.
  const lock = isRemoval ? context.catalog.dialect.rowLock : '';
  const rows = await context.lookUp(metadata, primaryColumns, keys, describe, lock);
  const ledger = await context.ledger(metadata);
  const passed = rows.filter((row) =>
    isRemoval ? ledger.clear(row, permission) : row.holds('permitted'),
  );
  if (passed.length < stored.length) throw new AccessDeniedError(permission, metadata.name);
}

/** Sees to it that the absence of a hidden link from a caller's object counts as no change. */
export async function dropHiddenLinks(
  context: WriteContext,
  guard: Guard,
  parent: EntityMetadata,
  stored: readonly ObjectLiteral[],
  given: GivenObjects,
): Promise<void> {
  const relations = new Set(
    [parent, ...stored.map((row) => parent.findInheritanceMetadata(row))].flatMap(
      ({ relations }) => relations,
    ),
  );
  for (const relation of relations) {
    const valueOf = (row: ObjectLiteral): ObjectLiteral | ObjectLiteral[] | null | undefined =>
      relation.getEntityValue(row);
    const ids = stored.flatMap((row) => valueOf(row) ?? []);
    const isVisible = await visibilityOf(context, guard, { parent, relation }, ids);
    for (const row of stored) {
      const value = valueOf(row);
      if (Array.isArray(value)) replaceRelation(row, relation, value.filter(isVisible));
      else if (value && isVisible(value)) continue;
      // TypeORM writes a null even over a null, which would ask for EDIT where nothing changes.
      else if (relation.isWithJoinColumn) given.setNullAside(parent, row, relation);
      else if (value) replaceRelation(row, relation, null);
    }
  }
}

async function visibilityOf(
  { catalog, runner }: WriteContext,
  { protections, protect }: Guard,
  via: Via,
  ids: readonly ObjectLiteral[],
): Promise<(id: ObjectLiteral) => boolean> {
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
  const identify = (id: ObjectLiteral): string =>
    identityOf(key.map((column) => storedValue(column, id, catalog)));
  const visible = new Set<string>();
  for (const batch of chunks(
    [...new Map(ids.map((id) => [identify(id), id])).values()],
    KEYS_PER_LOOKUP,
  )) {
    // The query that loading the relation would make, so that both agree on what is hidden.
    const builder = catalog.dataSource
      .createQueryBuilder(relation.inverseEntityMetadata.target, alias, runner)
      .select(key.map(({ propertyPath }) => `${alias}.${propertyPath}`))
      .where(batch)
      .withDeleted()
      .callListeners(false)
      .cache(false);
    protect(builder, { protections, protect, followUp: { ...via, isParentChecked: false } });
    for (const row of await builder.getMany()) visible.add(identify(row));
  }
  return (id) => visible.has(identify(id));
}

/** The columns by which TypeORM's relation ids name a relation's targets. */
function keyOfTargets(relation: RelationMetadata): ColumnMetadata[] {
  if (relation.isWithJoinColumn) return referencedBy(relation.joinColumns);
  if (!relation.isManyToMany) return relation.inverseEntityMetadata.primaryColumns;
  return referencedBy(junctionColumnsOf(relation)[1]);
}
