import type { ColumnMetadata } from '../../internals/metadata.js';
import { storedColumnsOf } from '../rows/columns.js';
import type { StoredRow } from '../rows/row-query.js';
import type { Check, Removal } from './change.js';
import type { ChangeSet } from './change-set.js';
import { StoredRows } from './stored-rows.js';

/** A row needs `DELETE` to be deleted, soft-deleted or restored. */
export class RemovalCheck implements Check {
  readonly stored: StoredRows;
  /** Those that the change may reach, once it is admitted. */
  rows: readonly StoredRow[] = [];
  private readonly columnsRead: ColumnMetadata[];

  /** `isPreviewed`: this check, or another of the same rows, judges them ahead of listeners. */
  constructor(
    private readonly set: ChangeSet,
    readonly change: Removal,
    isPreviewed = false,
  ) {
    this.stored = new StoredRows(set, change, 'DELETE');
    const { metadata } = change;
    const columns = isPreviewed ? storedColumnsOf(metadata) : [];
    this.columnsRead = columns.filter((column) => this.stored.permit.reads(metadata, [column]));
  }

  get isNeeded(): boolean {
    return this.stored.isLimited;
  }

  /**
   * Judges the rows without a lock, ahead of listeners. These may clear away what the rule looks
   * up, so a row keeps the verdict for as long as its own columns stay as they are.
   */
  async preview(): Promise<void> {
    if (!this.isNeeded) return;
    for (const row of await this.find(undefined)) this.set.permitted.add(this.stateOf(row));
  }

  async before(): Promise<void> {
    this.rows = await this.find('change');
  }

  after(): Promise<void> {
    return Promise.resolve();
  }

  private find(lock: 'change' | undefined): Promise<StoredRow[]> {
    const { set, change } = this;
    const query = set.query(change.metadata).select(this.columnsRead, 'exact');
    return this.stored.find(query, lock, (row) => set.permitted.has(this.stateOf(row)));
  }

  private stateOf(row: StoredRow): string {
    return `as previewed ${row.metadata.name} ${row.identity()} ${row.identity(this.columnsRead, 'exact')}`;
  }
}
