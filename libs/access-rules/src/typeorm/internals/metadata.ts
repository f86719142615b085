import type { EntityMetadata } from 'typeorm';
import type { EntityClass } from '../../expression/entity-class.js';

// TypeORM's index exports neither class.
export type ColumnMetadata = EntityMetadata['columns'][number];
export type RelationMetadata = EntityMetadata['relations'][number];

export function entityClassOf(metadata: EntityMetadata): EntityClass {
  return metadata.target as EntityClass;
}

/** The top of an entity's single-table inheritance, or the entity itself. */
export function rootOf(metadata: EntityMetadata): EntityMetadata {
  return metadata.parentEntityMetadata ? rootOf(metadata.parentEntityMetadata) : metadata;
}

/** An entity and all below it in single-table inheritance. */
export function familyOf(metadata: EntityMetadata): EntityMetadata[] {
  return [...new Set([metadata, ...metadata.childEntityMetadatas])];
}

/** The two foreign keys of a many-to-many or closure table. The owning side's comes first. */
export function endsOf(junction: EntityMetadata): [ColumnMetadata[], ColumnMetadata[]] {
  return junction.isClosureJunction
    ? [junction.ancestorColumns, junction.descendantColumns]
    : [junction.ownerColumns, junction.inverseColumns];
}

/** A many-to-many's junction columns: those that point at its own entity, then at the target. */
export function junctionColumnsOf(
  relation: RelationMetadata,
): [ColumnMetadata[], ColumnMetadata[]] {
  const [owner, inverse] = endsOf(relation.junctionEntityMetadata!);
  return relation.isOwning ? [owner, inverse] : [inverse, owner];
}

/** The entity that a foreign key points at. */
export function targetOf(foreignKey: readonly ColumnMetadata[]): EntityMetadata {
  return foreignKey[0]!.referencedColumn!.entityMetadata;
}
