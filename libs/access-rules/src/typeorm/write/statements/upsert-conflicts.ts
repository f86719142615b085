import type { ColumnMetadata } from '../../internals/metadata.js';
import { isAmong } from '../rows/columns.js';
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
  const keys = uniqueKeysOf(statement.metadata);
  const isTarget = (key: ColumnMetadata[]): boolean =>
    key.length === target!.length && key.every((column) => isAmong(column, target!));
  return !target || keys.some(isTarget) ? keys : [...keys, target];
}
