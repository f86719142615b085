import { and } from '../../../../sql/condition.js';
import type { ColumnMetadata } from '../../../internals/metadata.js';
import type { ChangeSet } from '../../checks/change-set.js';
import type { InsertCheck } from '../../checks/insert-check.js';
import { LinkCheck } from '../../checks/link-check.js';
import type { UpdateCheck } from '../../checks/update-check.js';
import { judgeValues } from '../../checks/value-check.js';
import { isAmong } from '../../rows/columns.js';
import { columnsReadBy, partsOf } from '../../rows/requirement.js';
import type { RowTest } from '../../rows/row-sql.js';
import { newKeysOf } from '../../rows/unique-keys.js';
import { completeKeys, type Values } from '../../rows/values.js';
import { insertRunner } from '../inserted-rows.js';
import type { Statement } from '../statement.js';
import type { SetClause } from '../statement-values.js';
import { conflictKeys } from '../upsert-conflicts.js';
import { guardUpsert } from '../upsert-guard.js';
import type { HiddenInUpsert } from '../upsert-hidden.js';
import type { Attempt } from './run-alone.js';

/** The statement cannot tell a new row from a changed one, so each must meet what either needs. */
export function upsertAlone(
  set: ChangeSet,
  statement: Statement,
  clause: SetClause,
  insert: InsertCheck,
  { demands, links }: UpdateCheck,
  hidden: HiddenInUpsert,
): Attempt | undefined {
  const { metadata, connection } = statement;
  const values = insert.change.values!;
  const isIncoming = (column: ColumnMetadata): unknown => clause.assignmentOf(column)?.isIncoming;
  // The insert's check of a link covers the same value in a stored row.
  if (links.some(({ columns, isComputed }) => isComputed || !columns.every(isIncoming)))
    return undefined;

  const { among } = demands.stored;
  // It does not learn which rows are new, so the rest of a transaction must see them all anyway.
  const linkable = connection.isInTransaction ? [set.rules.linkable(metadata)] : [];
  const asked = [...demands.beforehand, ...demands.afterwards, ...insert.ofFields, ...linkable];
  const { create } = insert;
  // Then a row at which it raises is forbidden. An allowed upsert must not use up generated keys.
  const isExact =
    !demands.isSpecial &&
    demands.edit.equals(create) &&
    asked.every((one) => one.isAlways || one.equals(create)) &&
    demands.beforehand.every(({ isAlways }) => isAlways) &&
    [create, ...among].every(({ hasLookups }) => !hasLookups);

  const judge = async (): Promise<RowTest | undefined> => {
    const parts = partsOf([...among, create, ...asked]);
    const assigned = columnsReadBy(parts, metadata).filter((one) => isAmong(one, clause.columns));
    if (!assigned.every(isIncoming)) return undefined;
    const keys = conflictKeys(statement);
    return judgeValues(set, parts, {
      ...insert.proposed,
      changed: assigned.filter((column) => !keys.every((key) => isAmong(column, key))),
      stored: keys.map((key) => conflictsIn(key, values)),
    });
  };

  return async () => {
    if (!(await LinkCheck.areCertain(insert.links))) return undefined;
    const hasNoHiddenLink = await hidden.ruleOutLinks();
    if (!hasNoHiddenLink) return undefined;
    const after: RowTest | undefined = isExact ? (sql) => sql.meets(create) : await judge();
    if (!after) return undefined;
    // Written once for both places, so that its lists are sent once.
    let text: string | undefined;
    const passes: RowTest = (sql) => (text ??= after(sql));
    const guard = guardUpsert(statement, (sql) =>
      and([isExact ? sql.meets(...among) : passes(sql), hasNoHiddenLink(sql)]),
    );
    const query = set.query(metadata).insist(passes);
    return (await insertRunner(statement, values)!(query, guard)).result;
  };
}

function conflictsIn(key: readonly ColumnMetadata[], values: readonly Values[]): RowTest {
  const keys = completeKeys(newKeysOf(key, values));
  return (sql) => sql.holds(key, keys);
}
