import type { ColumnMetadata } from '../../internals/metadata.js';
import type { StoredRow } from '../rows/row-query.js';
import { uniqueKeysOf } from '../rows/unique-keys.js';
import type { Statement } from './statement.js';

/** The columns that an upsert names as its conflict target, if it does. */
export function conflictTarget({ metadata, builder }: Statement): ColumnMetadata[] | undefined {
  const { conflict } = builder.expressionMap.onUpdate ?? {};
  const named = Array.isArray(conflict)
    ? conflict.map((name) => metadata.findColumnWithDatabaseName(name))
    : [];
  return named.length > 0 && !named.includes(undefined) ? (named as ColumnMetadata[]) : undefined;
}

/** The sets of columns in which an upsert's values may meet a stored row. */
export function conflictKeys(statement: Statement): ColumnMetadata[][] {
  const target = conflictTarget(statement);
  if (target && statement.plan.scan.insert.conflictUpdate) return [target];
  return [...uniqueKeysOf(statement.metadata), ...(target ? [target] : [])];
}

/** Tells, for a row that an upsert has written under a new primary key, which old one it may be. */
export function originsAmong(
  old: readonly StoredRow[],
  keys: readonly ColumnMetadata[][],
): (row: StoredRow) => StoredRow | undefined {
  const identitiesOf = (row: StoredRow): string[] =>
    keys.flatMap((key, index) =>
      row.texts(key).includes(null) ? [] : [index + row.identity(key)],
    );
  const byIdentity = new Map(
    old.flatMap((row) => identitiesOf(row).map((id) => [id, row] as const)),
  );
  return (row) =>
    identitiesOf(row)
      .map((id) => byIdentity.get(id))
      .find(Boolean);
}
