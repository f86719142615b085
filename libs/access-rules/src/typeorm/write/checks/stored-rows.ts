import { byKeys } from '../rows/named-rows.js';
import type { Requirement } from '../rows/requirement.js';
import type { RowQuery, StoredRow } from '../rows/row-query.js';
import type { Naming } from './change.js';
import type { ChangeSet } from './change-set.js';
import { denialOf, hasMessages, type Reread } from './denial.js';

/** What an update or a removal asks of its rows before it changes them. */
export class StoredRows {
  readonly permit: Requirement;
  /** A row that fails one of these is passed over. */
  readonly among: readonly Requirement[];
  private readonly sight?: Requirement;

  /** `asksSight`: somebody will ask `isVisible`. */
  constructor(
    private readonly set: ChangeSet,
    private readonly change: Naming,
    private readonly permission: 'EDIT' | 'DELETE',
    asksSight = false,
  ) {
    const { rules } = set;
    const { metadata, passesOver, needsSight } = change;
    this.permit = rules.before(metadata, permission);
    const mayTell = passesOver !== 'forbidden' && hasMessages(this.permit);
    if (needsSight || asksSight || mayTell) this.sight = rules.before(metadata, 'VIEW');
    if (passesOver === 'forbidden') this.among = this.needs;
    else this.among = passesOver === 'hidden' ? [rules.linkable(metadata)] : [];
  }

  get isLimited(): boolean {
    return [...this.needs, ...this.among].some(({ isAlways }) => !isAlways);
  }

  isVisible(row: StoredRow): boolean {
    return !!this.sight && (row.meets(this.sight) || this.set.isNew(row));
  }

  /** The rows that are to be changed. Throws if one is forbidden, and not `isExcused`. */
  async find(
    query: RowQuery,
    lock: 'change' | undefined,
    isExcused?: (row: StoredRow) => boolean,
  ): Promise<StoredRow[]> {
    const { set, change, permission, permit, among } = this;
    const isFiltered = change.passesOver === 'forbidden';
    if (isFiltered) query.assume(...among);
    const rows = await change.rows.find(query.test(permit, this.sight), lock, among);
    for (const row of isFiltered ? [] : rows) {
      const holds = row.meets(permit) && (!change.needsSight || this.isVisible(row));
      if (lock ? set.permits(row, permission, holds) || isExcused?.(row) : holds) continue;
      const reread: Reread = async (one) =>
        (await byKeys(row.metadata.primaryColumns, [row.key]).find(one, 'latest'))[0];
      const failure = { permission, requirement: permit };
      throw await denialOf(set, change.metadata, failure, this.isVisible(row) ? reread : undefined);
    }
    return rows;
  }

  private get needs(): Requirement[] {
    return this.change.needsSight ? [this.permit, this.sight!] : [this.permit];
  }
}
