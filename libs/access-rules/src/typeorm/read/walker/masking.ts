import type { Edit, EntityTable } from './plan.js';

/** What hides the values of restricted fields. */
export interface Masking {
  readonly edits: readonly Edit[];
  /** Tables that the edits swap for `(SELECT …masked columns… FROM <table as written>) alias`. */
  readonly enclosed: ReadonlySet<EntityTable>;
  /** Whether the statement may read this column (its databaseName) as NULL. */
  hides(table: EntityTable, column: string): boolean;
}
