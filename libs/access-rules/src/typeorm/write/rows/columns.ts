import type { EntityMetadata } from 'typeorm';
import { type ColumnMetadata, familyOf, rootOf } from '../../internals/metadata.js';

// Members of an inheritance each have an object of their own for a column that they share, so
// columns are compared by name.

export function distinct(columns: readonly ColumnMetadata[]): ColumnMetadata[] {
  return [...new Map(columns.map((column) => [column.databaseName, column])).values()];
}

export function isAmong({ databaseName }: ColumnMetadata, all: readonly ColumnMetadata[]): boolean {
  return all.some((column) => column.databaseName === databaseName);
}

export function overlap(some: readonly ColumnMetadata[], all: readonly ColumnMetadata[]): boolean {
  return some.some((column) => isAmong(column, all));
}

export function referencedBy(foreignKey: readonly ColumnMetadata[]): ColumnMetadata[] {
  return foreignKey.map(({ referencedColumn }) => referencedColumn!);
}

const stored = new WeakMap<EntityMetadata, readonly ColumnMetadata[]>();

/** The columns of an entity's table, whichever class maps them. */
export function storedColumnsOf(metadata: EntityMetadata): readonly ColumnMetadata[] {
  if (!stored.has(metadata)) {
    const all = [...familyOf(rootOf(metadata)), metadata].flatMap(({ columns }) => columns);
    stored.set(metadata, distinct(all.filter(({ isVirtualProperty }) => !isVirtualProperty)));
  }
  return stored.get(metadata)!;
}

/** TypeORM or the database changes it unasked. */
export function isKeptUpToDate(column: ColumnMetadata): boolean {
  const isOfTree = column.isMaterializedPath || column.isNestedSetLeft || column.isNestedSetRight;
  return (
    !!(column.asExpression ?? column.onUpdate) ||
    column.isUpdateDate ||
    column.isVersion ||
    isOfTree
  );
}
