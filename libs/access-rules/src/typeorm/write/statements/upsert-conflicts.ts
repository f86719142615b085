import type { ColumnMetadata } from '../../internals/metadata.js';
import type { ChangeSet } from '../checks/change-set.js';
import { loadedNull } from '../checks/sight.js';
import type { UpdateCheck } from '../checks/update-check.js';
import type { StoredRow } from '../rows/row-query.js';
import { findConflicts, uniqueKeysOf } from '../rows/unique-keys.js';
import type { Values } from '../rows/values.js';
import type { Statement } from './statement.js';
import type { SetClause } from './statement-values.js';
import type { Kept } from './upsert-guard.js';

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

/** An object that was loaded has a null for each hidden value. As in a save, that is no change. */
export async function keptValues(
  set: ChangeSet,
  statement: Statement,
  clause: SetClause,
  { demands, rows }: UpdateCheck,
  values: readonly Values[],
): Promise<Kept[]> {
  const kept: Kept[] = [];
  for (const { column, requirement } of demands.hidden) {
    const assignment = clause.assignmentOf(column);
    const hidden = rows.filter(({ before }) => !before.meets(requirement));
    if (!assignment?.isIncoming || hidden.length === 0) continue;
    const blank = set.rules.catalog.dataSource.driver.preparePersistentValue(
      loadedNull(column, set.rules.catalog),
      column,
    ) as unknown;
    const empty = values.filter(
      (row) => row.of(column) == null || Object.is(row.of(column), blank),
    );
    const met = await findConflicts(
      set.query(statement.metadata),
      conflictKeys(statement),
      empty,
      'latest',
    );
    const identities = new Set(met.map((row) => row.identity()));
    const keys = hidden
      .filter(({ before }) => identities.has(before.identity()))
      .map(({ key }) => key);
    if (keys.length > 0) kept.push({ column, assignment, keys });
  }
  return kept;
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
