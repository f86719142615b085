import type { EntityMetadata } from 'typeorm';
import type { ColumnMetadata } from '../../internals/metadata.js';
import type { NamedRows } from '../rows/named-rows.js';
import type { Values } from '../rows/values.js';

/** One entry in the list of what a write does. It stands for any number of one table's rows. */
export type Change = Insert | Update | Removal | Linking;

/** Which of the named rows a write leaves out without a word. Any other forbidden one denies it. */
export type PassedOver = 'forbidden' | 'hidden' | 'none';

export interface Assigning {
  readonly metadata: EntityMetadata;
  readonly assigned: readonly ColumnMetadata[];
  /** Absent where they come from a select, or are not known yet. */
  readonly values?: readonly Values[];
}

export interface Naming {
  readonly metadata: EntityMetadata;
  readonly rows: NamedRows;
  readonly passesOver: PassedOver;
  /** The caller names the rows by key, or gets them back, so they must be visible too. */
  readonly needsSight: boolean;
}

export interface Insert extends Assigning {
  readonly kind: 'insert';
}

export interface Update extends Assigning, Naming {
  readonly kind: 'update';
  /** The parts of the primary key that it sets, to one value for all rows. */
  readonly movedKey?: readonly ColumnMetadata[];
  /** The columns that SQL computes from their own old value. */
  readonly derived?: readonly ColumnMetadata[];
  /** Its statement can leave hidden values as they are, so it must learn which are. */
  readonly mayKeep?: boolean;
}

/** A delete, soft delete or restore. */
export interface Removal extends Naming {
  readonly kind: 'delete';
}

/** Many-to-many links that are added or taken away. `metadata` is their table. */
export interface Linking {
  readonly kind: 'link';
  readonly metadata: EntityMetadata;
  /** The rows on the owning side. */
  readonly owners: NamedRows;
  /** The keys at both ends of the new links. */
  readonly added?: { readonly owners: unknown[][]; readonly targets: unknown[][] };
}

/** Judges one change. Making one throws `PendingRules` until all that it may ask is answered. */
export interface Check {
  readonly change: Change;
  /** False if the rules leave the change free. */
  readonly isNeeded: boolean;
  /** Locks and judges the rows as they are before the write. */
  before(): Promise<void>;
  /** Judges them as they are once all changes are made. */
  after(): Promise<void>;
}
