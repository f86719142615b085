import type { RelationMetadata } from '../internals/metadata.js';
import type { StoredRow } from './row-query.js';
import type { Table } from './table.js';

export type Key = (string | null)[];

export interface Change {
  readonly key: Key;
  readonly isCreated: boolean;
  /** The row before its first update, with the flag `assign` if its owner may change. */
  readonly before?: StoredRow;
}

/** What was known of a relation's targets before it was written. */
export interface Targets {
  /** The identities of those that the user could view. */
  readonly visible: Set<string>;
  /** Some value came from SQL, so its target can be looked at only afterwards. */
  isComputed: boolean;
}

/** What a write has done to one table, and has still to be verified. */
export class Ledger {
  readonly changes = new Map<string, Change>();
  readonly targets = new Map<RelationMetadata, Targets>();
  private readonly cleared = new Set<string>();

  constructor(readonly table: Table) {}

  record(change: Change): void {
    const id = JSON.stringify(change.key);
    if (!this.changes.has(id)) this.changes.set(id, change);
  }

  /** Follows a row whose primary key an update has changed. */
  move(from: Key, to: Key, isCreated = false): void {
    const change = this.changes.get(JSON.stringify(from));
    this.changes.delete(JSON.stringify(from));
    if (change) this.record({ ...change, key: to, isCreated: isCreated || change.isCreated });
  }

  keyOf(row: StoredRow): Key {
    return row.texts(this.table.metadata.primaryColumns);
  }

  isCreated(row: StoredRow): boolean {
    return this.changes.get(JSON.stringify(this.keyOf(row)))?.isCreated ?? false;
  }

  /**
   * Whether a locked row, with the flag `permitted`, may be written. One `save` is many statements,
   * so a row keeps a permission that it had at first, and a new row needs only `CREATE`.
   */
  clear(row: StoredRow, permission: string): boolean {
    const id = permission + JSON.stringify(this.keyOf(row));
    if (row.holds('permitted')) this.cleared.add(id);
    return this.cleared.has(id) || this.isCreated(row);
  }
}
