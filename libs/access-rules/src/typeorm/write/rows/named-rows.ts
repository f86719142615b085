import { and, TRUE } from '../../../sql/condition.js';
import { chunks } from '../../../util/lists.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import type { Requirement } from './requirement.js';
import type { RowQuery, SelectOptions, StoredRow } from './row-query.js';
import type { Key, RowSql } from './row-sql.js';
import { completeKeys } from './values.js';

/** Values that one statement binds one by one, well within every driver's limit. */
const VALUES_PER_QUERY = 10_000;

/** Stored rows that a write names: by their keys, or by a statement's WHERE. */
export interface NamedRows {
  /** How many there are if none is missing, where that is known. */
  readonly count?: number;
  /** Those that meet `among`, as `query` describes them. */
  find(
    query: RowQuery,
    lock?: SelectOptions['lock'],
    among?: readonly Requirement[],
  ): Promise<StoredRow[]>;
}

/** By values as the driver gets them. A row of values with a gap names nothing. */
export function byValues(
  columns: readonly ColumnMetadata[],
  values: readonly unknown[][],
): NamedRows & { readonly count: number } {
  const keys = completeKeys(values);
  const size = columns.length === 1 ? keys.length : Math.floor(VALUES_PER_QUERY / columns.length);
  const batches = keys.length === 0 ? [] : chunks(keys, size);
  const find: NamedRows['find'] = async (...request) => {
    const found: StoredRow[][] = [];
    for (const batch of batches) {
      const rows = named(columns, batch.length, (sql) => sql.holds(columns, batch));
      found.push(await rows.find(...request));
    }
    return found.length === 1 ? found[0]! : found.flat();
  };
  return { count: keys.length, find };
}

/** By keys that were read from the database. */
export function byKeys(columns: readonly ColumnMetadata[], keys: readonly Key[]): NamedRows {
  return named(columns, keys.length, (sql) => sql.hasKey(columns, keys));
}

function named(
  columns: readonly ColumnMetadata[],
  count: number,
  where: (sql: RowSql) => string,
): NamedRows {
  const isByKeys = count > 1 && columns.every(({ isPrimary }) => isPrimary);
  const find: NamedRows['find'] = (query, lock, among) =>
    query.run(
      (sql) => {
        sql.count = count;
        return and([where(sql), among ? sql.meets(...among) : TRUE]);
      },
      { lock, isByKeys },
    );
  return { count, find };
}
