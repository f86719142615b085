import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { assertName } from '../../../expression/expression.js';
import type { Contribution } from '../../../rule/contribution.js';
import { type ColumnMetadata, familyOf, rootOf } from '../../internals/metadata.js';

const restrictable = new WeakMap<EntityMetadata, Map<string, readonly ColumnMetadata[]>>();

/**
 * The columns behind a column's property, an embedded object, or a relation that holds the key.
 * Empty for a relation that holds none, and undefined for an unknown name.
 */
export function columnsOfField(
  metadata: EntityMetadata,
  field: string,
): readonly ColumnMetadata[] | undefined {
  const find = (entity: EntityMetadata): readonly ColumnMetadata[] | undefined => {
    const relation = entity.findRelationWithPropertyPath(field);
    if (relation) return relation.isWithJoinColumn ? relation.joinColumns : [];
    const column = entity.findColumnWithPropertyPathStrict(field);
    if (column) return [column];
    const embedded = entity.findEmbeddedWithPropertyPath(field);
    // TypeORM leaves the keys of an embedded object's relations out of its columns.
    const keys = embedded?.relationsFromTree.flatMap((one) =>
      one.isWithJoinColumn ? one.joinColumns : [],
    );
    return keys && [...new Set([...embedded!.columnsFromTree, ...keys])];
  };
  const own = find(metadata);
  if (own && metadata.childEntityMetadatas.length === 0) return own;
  // A rule for a parent class may name a field that only some of its children have.
  const found = familyOf(own ? metadata : rootOf(metadata)).map(find);
  return found.some(Boolean) ? [...new Set(found.flatMap((columns) => columns ?? []))] : undefined;
}

/** The columns behind the field that a caller asks about. */
export function columnsAskedFor(
  metadata: EntityMetadata,
  field: string,
): readonly ColumnMetadata[] {
  assertName(field, 'The option field');
  const columns = columnsOfField(metadata, field);
  if (columns) return columns;
  throw new AccessRuleError(
    `${metadata.name} has no field "${field}". Use a property's name, not a column's.`,
  );
}

/** The columns that a `restrictField` names. Throws for a field that cannot be restricted. */
export function columnsRestrictedBy(
  { field, author }: Contribution,
  metadata: EntityMetadata,
): readonly ColumnMetadata[] {
  let known = restrictable.get(metadata);
  if (!known) restrictable.set(metadata, (known = new Map()));
  if (known.has(field!)) return known.get(field!)!;

  const columns = columnsOfField(metadata, field!);
  const fault = columns
    ? faultOf(columns, rootOf(metadata))
    : "it has no such field. Use a property's name, not a column's";
  if (!fault) return known.set(field!, columns!).get(field!)!;
  throw new AccessRuleError(
    `${author?.name ?? 'A rule'} cannot restrict "${field}" of ${metadata.name}: ${fault}.`,
  );
}

function faultOf(columns: readonly ColumnMetadata[], root: EntityMetadata): string | undefined {
  const overlaps = (others: readonly ColumnMetadata[] = []): boolean =>
    columns.some((column) => others.some((other) => other.databaseName === column.databaseName));
  if (columns.length === 0) {
    return 'the field holds no key. Restrict the side of the relation that does, or the related rows';
  }
  if (overlaps(root.primaryColumns)) return 'the field holds the primary key, or a part of it';
  if (columns.some(({ isVirtualProperty }) => isVirtualProperty)) {
    return 'a virtual column is not stored. Restrict the fields that its query reads';
  }
  const storesPaths = root.treeType && root.treeType !== 'adjacency-list';
  if (storesPaths && overlaps(root.treeParentRelation?.joinColumns)) {
    return `a ${root.treeType} tree tells the parent in other places too`;
  }
  return undefined;
}
