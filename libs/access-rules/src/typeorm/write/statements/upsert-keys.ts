import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { and, FALSE, not, or, TRUE } from '../../../sql/condition.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import type { ChangeSet } from '../checks/change-set.js';
import type { ChangedRow } from '../rows/changed-rows.js';
import { isAmong } from '../rows/columns.js';
import type { SelectOptions, StoredRow } from '../rows/row-query.js';
import type { RowTest } from '../rows/row-sql.js';
import { findConflicts } from '../rows/unique-keys.js';
import { FROM_SQL, newValue, type Values } from '../rows/values.js';
import type { Statement } from './statement.js';
import type { SetClause } from './statement-values.js';
import { conflictKeys, conflictTarget } from './upsert-conflicts.js';

/**
 * An upsert that meets a row by another key may give it a new primary key. Its checks know rows by
 * that key, so no later row of the batch may take the old one.
 */
export class KeysInUpsert {
  /** The parts of the primary key that it sets, unless it meets rows by those alone. */
  private readonly moving: readonly ColumnMetadata[];

  constructor(
    private readonly set: ChangeSet,
    private readonly statement: Statement,
    private readonly clause: SetClause,
    private readonly values: readonly Values[] = [],
  ) {
    const target = statement.plan.scan.insert.conflictUpdate && conflictTarget(statement);
    const stays = (column: ColumnMetadata): unknown =>
      target && isAmong(column, target) && clause.assignmentOf(column)?.isIncoming;
    this.moving = statement.metadata.primaryColumns.filter(
      (column) => isAmong(column, clause.columns) && !stays(column),
    );
  }

  /** What a row must meet at a conflict: it keeps its key, or the batch does not name that. */
  async guard(locked: readonly ChangedRow[], lock: SelectOptions['lock']): Promise<RowTest> {
    const { set, statement, clause, values, moving } = this;
    if (moving.length === 0 || locked.length === 0 || values.length < 2) return () => TRUE;
    const { metadata, plan } = statement;
    const named = await findConflicts(set.query(metadata), [metadata.primaryColumns], values, lock);
    const keys = named.map(({ key }) => key);
    return (sql) => {
      const isKept = moving.map((column) => {
        const { isIncoming, start, end } = clause.assignmentOf(column) ?? {};
        return isIncoming ? `${sql.column(column).sql} = ${plan.sql.slice(start, end)}` : FALSE;
      });
      return or([and(isKept), not(sql.hasKey(metadata.primaryColumns, keys))]);
    };
  }

  /**
   * The locked rows with the keys that they have now. One under a new key cannot be told from a new
   * row, so it is among `others` too, and must pass as both.
   */
  follow(
    locked: readonly ChangedRow[],
    written: readonly StoredRow[],
    others: readonly StoredRow[],
  ): readonly ChangedRow[] {
    const { statement, values, moving } = this;
    const { metadata } = statement;
    if (moving.length === 0) return locked;
    const { primaryColumns } = metadata;
    const keys = conflictKeys(statement).filter(
      (key) => !primaryColumns.every((column) => isAmong(column, key)),
    );
    const marksOf = (row: StoredRow): string[] =>
      keys.flatMap((key, at) => (row.texts(key).includes(null) ? [] : [at + row.identity(key)]));
    const holders = new Map(
      others.flatMap((row) => marksOf(row).map((mark) => [mark, row] as const)),
    );
    const taken = new Set(written.map((row) => row.identity()));
    const isGuarded = values.every((row) =>
      primaryColumns.every((column) => (newValue(row, column) ?? FROM_SQL) !== FROM_SQL),
    );
    return locked.map((row) => {
      const heirs = marksOf(row.before).map((mark) => holders.get(mark));
      const heir = heirs.find(Boolean);
      if (!heir) return row;
      if (taken.has(row.before.identity())) {
        if (isGuarded) return row;
      } else if (others.length === 1 || heirs.every((one) => one === heir)) {
        return { before: row.before, key: heir.key };
      }
      throw new AccessRuleError(
        `An upsert of ${metadata.name} cannot be checked where one row may have taken a key from another. ` +
          'Write them one by one.',
      );
    });
  }
}
