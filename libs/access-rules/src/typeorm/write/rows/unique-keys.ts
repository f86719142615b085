import type { EntityMetadata } from 'typeorm';
import { type ColumnMetadata, rootOf } from '../../internals/metadata.js';
import { byValues } from './named-rows.js';
import type { RowQuery, SelectOptions, StoredRow } from './row-query.js';
import { newValue, type Values } from './values.js';

/** The sets of columns in which two rows of the table may not be equal. The primary key is first. */
export function uniqueKeysOf(metadata: EntityMetadata): ColumnMetadata[][] {
  const { uniques, indices, primaryColumns } = rootOf(metadata);
  const others = [...uniques, ...indices.filter(({ isUnique }) => isUnique)];
  return [primaryColumns, ...others.map(({ columns }) => columns)]
    .map((set) => set.map(({ databaseName }) => metadata.findColumnWithDatabaseName(databaseName)))
    .filter((set): set is ColumnMetadata[] => set.length > 0 && !set.includes(undefined));
}

/** What new rows come to hold in the columns of one key. */
export function newKeysOf(key: readonly ColumnMetadata[], rows: readonly Values[]): unknown[][] {
  return rows.map((row) => key.map((column) => newValue(row, column)));
}

/** The stored rows, hidden or not, that share one of these keys with a new row. */
export async function findConflicts(
  query: RowQuery,
  keys: readonly ColumnMetadata[][],
  rows: readonly Values[],
  lock?: SelectOptions['lock'],
): Promise<StoredRow[]> {
  const found = new Map<string, StoredRow>();
  for (const key of keys) {
    const met = await byValues(key, newKeysOf(key, rows)).find(query, lock);
    for (const row of met) found.set(row.identity(), row);
  }
  return [...found.values()];
}
