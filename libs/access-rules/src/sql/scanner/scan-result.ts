import type { Placeholders } from './tokenizer.js';

export interface Name {
  /** Without its quotes. */
  readonly value: string;
  readonly isQuoted: boolean;
  readonly start: number;
  readonly end: number;
}

/** A place where a condition can filter a table. Positions are offsets into the SQL. */
export type Site =
  /** The expression of a WHERE or an ON. */
  | { readonly kind: 'clause'; readonly start: number; readonly end: number }
  /** Where a missing WHERE would stand. */
  | { readonly kind: 'no-clause'; readonly end: number }
  /** The table itself, to be swapped for a filtered derived table where no clause will do. */
  | {
      readonly kind: 'table';
      readonly start: number;
      readonly end: number;
      readonly alias: string;
    };

/** The names that one WITH defines, of which a reference sees the first `visible`. */
export interface CteScope {
  readonly names: ReadonlyMap<string, Cte>;
  readonly visible: number;
  readonly outer?: CteScope;
}

export interface Cte {
  readonly name: Name;
  readonly index: number;
  readonly references: { readonly name: Name; readonly needsAlias: boolean }[];
}

export interface TableReference {
  readonly name: Name;
  readonly schema?: Name;
  readonly alias?: Name;
  /** How a condition names this table's row: its alias or its name, as written. */
  readonly qualifier: string;
  readonly start: number;
  readonly end: number;
  /** `from` and `join` are of the outermost select; `target` is what a write changes. */
  readonly role: 'from' | 'join' | 'target' | 'nested';
  /** Inside a statement that was protected before it was embedded. */
  readonly isStamped: boolean;
  /** Absent only for the target of an INSERT. */
  site?: Site;
}

/** The places in an INSERT that a checked write adds to. */
export interface InsertSites {
  /** The WHERE of ON CONFLICT DO UPDATE. */
  conflictUpdate?: Site;
  /** The first assignment of ON DUPLICATE KEY UPDATE. */
  duplicateKeyUpdate?: number;
}

export interface ScanResult {
  readonly statement: 'select' | 'insert' | 'update' | 'delete';
  readonly tables: TableReference[];
  readonly ctes: Cte[];
  /** Names that may read a table in a way that no condition can be attached to. */
  readonly unplaced: Name[];
  readonly insert: InsertSites;
  readonly hasReturning: boolean;
  /** In a write: where the first clause starts that can read the target's stored row. */
  readonly targetReadFrom: number | undefined;
  /** The end of the last token. */
  readonly end: number;
  readonly placeholders: Placeholders;
  /** Parameters that directly follow a minus sign. */
  readonly negated: number[];
}
