import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { and, TRUE } from '../../../sql/condition.js';
import type { ChangedRow } from '../rows/changed-rows.js';
import { isAmong } from '../rows/columns.js';
import type { SelectOptions } from '../rows/row-query.js';
import type { RowSql } from '../rows/row-sql.js';
import { FROM_SQL } from '../rows/values.js';
import type { Update } from './change.js';
import type { ChangeSet } from './change-set.js';

/** The values that an update gives to parts of the primary key. */
export function newKeyOf({ metadata, movedKey = [], values }: Update): unknown[] {
  const parts = movedKey.map((column) => values?.[0]?.of(column));
  if (!parts.includes(undefined) && !parts.includes(FROM_SQL)) return parts;
  throw new AccessRuleError(
    `The primary key of ${metadata.name} cannot be set from SQL or a cascade in a checked update. Pass a value.`,
  );
}

/** Finds the rows again after an update has set a part of their primary key. */
export async function followKeys(
  set: ChangeSet,
  change: Update,
  rows: readonly ChangedRow[],
  from?: SelectOptions['from'],
): Promise<readonly ChangedRow[]> {
  const { metadata, movedKey = [] } = change;
  if (movedKey.length === 0 || rows.length === 0) return rows;
  const kept = metadata.primaryColumns.filter((column) => !isAmong(column, movedKey));
  const keptKeys = rows.map(({ before }) => before.texts(kept));
  const where = (sql: RowSql): string =>
    and([
      sql.holds(movedKey, [newKeyOf(change)]),
      kept.length > 0 ? sql.hasKey(kept, keptKeys) : TRUE,
    ]);
  const found = await set.query(metadata).run(where, { from });
  const byKept = new Map(found.map((row) => [row.identity(kept), row.key]));
  return rows.map(({ before, key }) => ({ before, key: byKept.get(before.identity(kept)) ?? key }));
}
