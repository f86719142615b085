import type { AccessDeniedError } from '../../../errors/access-denied.error.js';
import type { Violation } from '../../../sql/dialects/write/write-dialect.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import { type ChangedRow, readChanged } from '../rows/changed-rows.js';
import { overlap } from '../rows/columns.js';
import { byKeys } from '../rows/named-rows.js';
import { updatedRows } from '../rows/proposed-rows.js';
import type { RowQuery, SelectOptions, StoredRow } from '../rows/row-query.js';
import type { Key } from '../rows/row-sql.js';
import { FROM_SQL, type Values } from '../rows/values.js';
import type { Change, Check, Update } from './change.js';
import type { ChangeSet } from './change-set.js';
import { denialOf, type Failure, type Reread } from './denial.js';
import { LinkCheck } from './link-check.js';
import { followKeys, newKeyOf } from './moved-keys.js';
import { type Differs, UpdateDemands } from './update-demands.js';

/** Judges the rows of an update before it and afterwards. `UpdateDemands` says by what. */
export class UpdateCheck implements Check {
  readonly demands: UpdateDemands;
  readonly links: readonly LinkCheck[];
  /** Those that the change may reach, once it is admitted. */
  rows: readonly ChangedRow[] = [];
  /** Hidden values that the statement leaves as they are, although it names their columns. */
  isKept: (row: StoredRow, column: ColumnMetadata) => boolean = () => false;

  constructor(
    private readonly set: ChangeSet,
    readonly change: Update,
  ) {
    this.links = LinkCheck.allOf(set, change);
    this.demands = new UpdateDemands(set, change, this.links.length > 0);
  }

  get isNeeded(): boolean {
    const { demands } = this;
    return demands.stored.isLimited || demands.isLimitedAfter || this.links.length > 0;
  }

  /** Whether the changes, its links aside, can leave a row forbidden that was permitted. */
  mayFailAfter(changes?: Change[]): boolean {
    const { edit, isSpecial } = this.demands;
    return isSpecial || (!edit.isAlways && this.set.bearsOn(edit, this.change.metadata, changes));
  }

  async before(): Promise<void> {
    const query = this.demands.describeBefore(this.query());
    const rows = await this.demands.stored.find(query, 'change');
    this.rows = rows.map((before) => ({ before, key: before.key }));
    if (rows.length === 0) return;
    newKeyOf(this.change);
    for (const link of this.links) if (!link.isCertain) await link.before(rows);
  }

  async after(): Promise<void> {
    const links = this.links.filter(({ isCertain }) => !isCertain);
    const asksRules = this.mayFailAfter();
    if (this.rows.length === 0 || (!asksRules && links.length === 0)) return;
    const rows = await followKeys(this.set, this.change, this.rows);
    const found = await this.judge(rows, asksRules, links);
    const mayBeGone = this.set.changes.some(({ kind }) => kind === 'delete');
    if (found < rows.length && !mayBeGone) throw await this.denial();
  }

  /** Whether the rows may undergo any change that leaves them allowed. */
  get needsNoComparison(): boolean {
    const { beforehand, afterwards } = this.demands;
    return (
      afterwards.every(({ previous }) => previous.length === 0) &&
      this.rows.every(({ before }) => beforehand.every((one) => before.meets(one)))
    );
  }

  /** In place of `after`, where any of these may be one of its rows: all count as wholly changed. */
  async judgeUnpaired(keys: readonly Key[]): Promise<void> {
    const { afterwards } = this.demands;
    const query = this.query().test(...afterwards);
    const found = await byKeys(query.metadata.primaryColumns, keys).find(query, 'latest');
    if (!found.every((row) => afterwards.every((one) => row.meets(one)))) throw await this.denial();
    for (const link of this.links) {
      if (!link.isCertain && !(await link.allows(found))) throw await this.denial();
    }
    this.rows = [];
  }

  /** Throws if the user may not give the rows these values, which a constraint has kept out. */
  async judgeUnwritten(values: Values, violation: Violation): Promise<void> {
    const { metadata, assigned } = this.change;
    const computed = assigned.filter((column) => values.of(column) === FROM_SQL);
    const isOpen = this.demands.afterwards.some((one) => one.reads(metadata, computed));
    const mayDangle = this.links.some(({ isComputed }) => isComputed);
    if (violation === 'foreign key' && mayDangle) throw await this.denial();
    const links = this.links.filter(({ isSuspect }) => isSuspect);
    const keys = this.rows.map(({ key }) => key);
    const from: SelectOptions['from'] = (sql) => updatedRows(sql, metadata, values, keys);
    const rows = await followKeys(this.set, this.change, this.rows, from);
    const found = await this.judge(rows, true, links, from, computed);
    if ((isOpen || found < rows.length) && violation !== 'other') throw await this.denial();
  }

  /** Gives the number of rows found. The columns in `unknown` count as changed. */
  private async judge(
    rows: readonly ChangedRow[],
    asksRules: boolean,
    links: readonly LinkCheck[],
    from?: SelectOptions['from'],
    unknown: readonly ColumnMetadata[] = [],
  ): Promise<number> {
    const { demands } = this;
    const hasPrevious = asksRules && demands.afterwards.some(({ previous }) => previous.length > 0);
    const read = (query: RowQuery, some: readonly ChangedRow[]): Promise<StoredRow[]> =>
      readChanged(query, some, hasPrevious, from);
    const query = asksRules ? demands.describeAfter(this.query()) : this.query();
    const relinked = links.map((): StoredRow[] => []);

    const found = await read(query, rows);
    const byIdentity = new Map(found.map((row) => [row.identity(), row]));
    const unjudged = new Set(byIdentity.keys());
    // In the order of locking, so that a denial does not depend on where the rows are stored.
    for (const row of rows) {
      const id = JSON.stringify(row.key);
      const after = byIdentity.get(id);
      if (!after) continue;
      unjudged.delete(id);
      const { before } = row;
      // A hidden value counts as changed whatever it was, or the outcome would tell it.
      const hidden = demands.hiddenIn(before).filter((column) => !this.isKept(before, column));
      const differs: Differs = (columns, reading) =>
        overlap(columns, hidden) ||
        overlap(columns, unknown) ||
        before.identity(columns, reading) !== after.identity(columns, reading);
      const failure = asksRules && demands.failureOf(before, after, differs);
      if (failure) {
        const reread: Reread = async (one) => (await read(one, [row]))[0];
        throw await this.denial(failure, demands.stored.isVisible(before) ? reread : undefined);
      }
      links.forEach(({ columns }, index) => differs(columns) && relinked[index]!.push(after));
    }
    if (unjudged.size > 0) throw await this.denial();
    for (const [index, link] of links.entries()) {
      if (!(await link.allows(relinked[index]!))) throw await this.denial();
    }
    return found.length;
  }

  private query(): RowQuery {
    const query = this.set.query(this.change.metadata);
    for (const { columns } of this.links) query.select(columns);
    return query;
  }

  private denial(
    failure: Failure = { permission: 'EDIT' },
    reread?: Reread,
  ): Promise<AccessDeniedError> {
    return denialOf(this.set, this.change.metadata, failure, reread);
  }
}
