import { isDeepStrictEqual } from 'node:util';
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Decisions } from '../../conditions/decisions.js';
import { dataSourceOf } from '../../internals/builder.js';
import {
  type ColumnMetadata,
  familyOf,
  type RelationMetadata,
  rootOf,
} from '../../internals/metadata.js';
import type { Reached } from '../../internals/object-graph.js';
import { columnsOfField } from './field-columns.js';

// A field may become visible between a load and a save, even through a save of the same object.
// What the rules say by then no longer tells which nulls stand for hidden values.
const blanks = new WeakMap<ObjectLiteral, readonly ColumnMetadata[]>();

/** Notes the restricted fields that loaded as NULL. */
export function noteBlankFields(
  objects: ReadonlyMap<ObjectLiteral, Reached>,
  decisions: Decisions,
): void {
  const byEntity = new Map<EntityMetadata, ColumnMetadata[]>();
  for (const [object, { metadata }] of objects) {
    if (!byEntity.has(metadata)) byEntity.set(metadata, restrictedOf(metadata, decisions));
    const blank = byEntity.get(metadata)!.filter((column) => isBlank(object, column));
    if (blank.length > 0) blanks.set(object, [...(blanks.get(object) ?? []), ...blank]);
  }
}

/** Notes a lazy to-one relation that has loaded as null, if its key is restricted. */
export function noteBlankRelation(
  object: ObjectLiteral,
  { entityMetadata, joinColumns }: RelationMetadata,
  decisions: Decisions,
): void {
  const names = restrictedOf(entityMetadata, decisions).map(({ databaseName }) => databaseName);
  const blank = joinColumns.filter(({ databaseName }) => names.includes(databaseName));
  if (blank.length > 0) blanks.set(object, [...(blanks.get(object) ?? []), ...blank]);
}

/** Those that an object has held no other value in since, as far as its saves have shown. */
export function blankFieldsOf(object: ObjectLiteral): readonly ColumnMetadata[] {
  const blank = blanks.get(object)?.filter((column) => isBlank(object, column));
  if (blank) blanks.set(object, blank);
  return blank ?? [];
}

function restrictedOf(metadata: EntityMetadata, { restrictedFields }: Decisions): ColumnMetadata[] {
  const columns = familyOf(rootOf(metadata)).flatMap((member) =>
    [...(restrictedFields?.get(member) ?? [])].flatMap(
      (field) => columnsOfField(member, field) ?? [],
    ),
  );
  return [...new Set(columns)];
}

function isBlank(object: ObjectLiteral, column: ColumnMetadata): boolean {
  // Not `column.getEntityValue`, which would set off the load of a lazy relation.
  const { relationMetadata, embeddedMetadata, propertyName, isVirtual } = column;
  const related: unknown = relationMetadata?.getEntityValue(object);
  if (isVirtual || related) return related === null;
  const path = [...(embeddedMetadata?.parentPropertyNames ?? []), propertyName];
  const value = path.reduce<unknown>(
    (outer, name) => (outer as ObjectLiteral | null)?.[name],
    object,
  );
  if (value === null || !column.transformer) return value === null;
  const { driver } = dataSourceOf(column.entityMetadata);
  return isDeepStrictEqual(value, driver.prepareHydratedValue(null, column));
}
