import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { and, FALSE, not, or, TRUE } from '../../../sql/condition.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import type { ChangeSet } from '../checks/change-set.js';
import type { ChangedRow } from '../rows/changed-rows.js';
import { isAmong } from '../rows/columns.js';
import type { SelectOptions, StoredRow } from '../rows/row-query.js';
import type { Key, RowTest } from '../rows/row-sql.js';
import { findConflicts } from '../rows/unique-keys.js';
import { completeKeys, type Values } from '../rows/values.js';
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
  /** The rows that `guard` keeps from moving. */
  private named = new Set<string>();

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
    this.named = new Set(named.map((row) => row.identity()));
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
  async follow(
    locked: readonly ChangedRow[],
    written: readonly StoredRow[],
    others: readonly StoredRow[],
  ): Promise<readonly ChangedRow[]> {
    if (this.moving.length === 0 || others.length === 0) return locked;
    const taken = new Set(written.map((row) => row.identity()));
    // The batch can come by a key that it does not name, such as one that the database rounds.
    const unguarded = locked
      .map(({ before }) => before)
      .filter((row) => taken.has(row.identity()) && !this.named.has(row.identity()));
    if (await this.holdKeysOf(others, unguarded)) throw this.refusal();

    const keys = this.otherKeys;
    const marksOf = (row: StoredRow): string[] =>
      keys.flatMap((key, at) => (row.texts(key).includes(null) ? [] : [at + row.identity(key)]));
    const holders = new Map(
      others.flatMap((row) => marksOf(row).map((mark) => [mark, row] as const)),
    );
    return locked.map((row) => {
      if (taken.has(row.before.identity())) return row;
      const heirs = marksOf(row.before).map((mark) => holders.get(mark));
      const heir = heirs.find(Boolean);
      if (others.length > 1 && heirs.some((one) => one !== heir)) throw this.refusal();
      return heir ? { before: row.before, key: heir.key } : row;
    });
  }

  /** The keys by which it may meet a row whose primary key it does not name. */
  private get otherKeys(): ColumnMetadata[][] {
    const { statement } = this;
    return conflictKeys(statement).filter(
      (key) => !statement.metadata.primaryColumns.every((column) => isAmong(column, key)),
    );
  }

  /** The database is asked, as only it knows when two keys are equal. */
  private async holdKeysOf(
    rows: readonly StoredRow[],
    old: readonly StoredRow[],
  ): Promise<boolean> {
    const { metadata } = this.statement;
    const keysOf = (some: readonly StoredRow[], key: readonly ColumnMetadata[]): Key[] =>
      completeKeys(some.map((row) => row.texts(key))) as Key[];
    const holds: RowTest = (sql) =>
      and([
        sql.hasKey(metadata.primaryColumns, keysOf(rows, metadata.primaryColumns)),
        or(this.otherKeys.map((key) => sql.hasKey(key, keysOf(old, key)))),
      ]);
    return (await this.set.query(metadata).run(holds)).length > 0;
  }

  private refusal(): AccessRuleError {
    return new AccessRuleError(
      `An upsert of ${this.statement.metadata.name} cannot be checked where one row may have ` +
        'taken a key from another. Write them one by one.',
    );
  }
}
