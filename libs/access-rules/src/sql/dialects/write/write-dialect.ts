import type { Bind } from '../../bind.js';

/** A column in a statement: its SQL, its bare escaped name, and how its values travel. */
export interface KeyColumn {
  readonly sql: string;
  readonly name: string;
  readonly isBinary: boolean;
}

/** Any column, with what it takes to carry its value through text. */
export interface ValueColumn extends KeyColumn {
  readonly form: 'decimal' | 'float' | 'date' | 'array' | 'text';
}

/** What checked writes need to know of a database. */
export interface WriteDialect {
  /** Whether `INSERT … RETURNING` is there even where TypeORM makes no use of it. */
  readonly alwaysReturnsInserts: boolean;
  /** The SQL for the id that the driver answers with, where RETURNING can give it. */
  readonly lastInsertId?: string;
  /** What the driver would have answered to an insert without our RETURNING. */
  plainInsertResult(insert: InsertOutcome): Promise<unknown>;
  /** Makes an upsert's raw result read as if each row that it met had changed. */
  countAllAsChanged(raw: unknown, written: number, met: number): void;

  /** Reads a key as text that `keysIn` takes back without loss. */
  keyText(column: KeyColumn): string;
  keysIn(
    table: string,
    columns: readonly ValueColumn[],
    keys: readonly string[][],
    bind: Bind,
  ): string;
  /** The same for values as the driver gets them. Without it, each row is a comparison. */
  readonly rowsIn?: (
    table: string,
    columns: readonly ValueColumn[],
    rows: readonly unknown[][],
    bind: Bind,
  ) => string;
  /** Absent where a union does not give values the types of its first select's columns. */
  readonly proposals?: Proposals;
  /** Reads any value as text that is equal for equal values alone. */
  valueText(column: ValueColumn): string;
  /** The value again, for a branch of a CASE whose first branch is the column. */
  fromValueText(column: ValueColumn, text: string, bind: Bind): string;

  /** Ends a select whose rows are about to be changed. */
  readonly rowLock: string;
  /** Ends a select whose rows must stay as they are while links to them change. */
  readonly holdLock: string;
  /** Ends a select that would otherwise read its own rows from the transaction's snapshot. */
  readonly lookupLock: string;
  /** Goes before a lock where rows are met in changing order, so that two writes would deadlock. */
  lockOrder(keys: readonly string[]): string;
  /** Follows the table in a locking select by key, which must not pass over other rows. */
  readonly byKeyHint: string;
  /** Whether an UPDATE or DELETE locks the rows that its subqueries read. */
  readonly locksSubqueries: boolean;
  /** Under which each statement reads the latest rows, where that is not the default. */
  readonly freshIsolation?: 'READ COMMITTED';
  /** Starts a locking select that must not fail for a row that changed while it waited. */
  patientLock(serverVersion: string | undefined): string;
  /** A condition that fails once the server has rolled the transaction back, where it has one. */
  inTransaction(driverType: string, serverVersion: string | undefined): string | undefined;

  /** An UPDATE returns no rows, but each of its assignments reads what those before it have set. */
  readonly setsInOrder: boolean;
  /** Under IGNORE or a lax mode, a NOT NULL column takes 0 or an empty text in place of NULL. */
  readonly fillsNulls: boolean;
  /** Whether a failed statement leaves its transaction unusable. */
  readonly abortsOnError: boolean;
  /** A condition that raises an error when it is evaluated for a row. */
  raise(sql: string): string;
  isRaised(driverError: DriverError): boolean;
  violationOf(driverError: DriverError): Violation | undefined;
}

/** What it takes to judge whole numbers, booleans and texts before they are written. */
export interface Proposals {
  /** Rows to follow a select of these columns in a union. */
  rowsOf(
    table: string,
    columns: readonly ValueColumn[],
    keys: readonly (string | null)[][],
    bind: Bind,
  ): string;
  /** Reads them as one text that is equal for equal rows alone. */
  rowText(columns: readonly KeyColumn[]): string;
}

/** The kind of constraint that a write has broken. */
export type Violation = 'unique' | 'foreign key' | 'other';

export interface InsertOutcome {
  /** TypeORM's driver, with the package that it has loaded. */
  readonly driver: { readonly options: { readonly type: string }; readonly mysql?: object };
  /** `lastInsertId` as the last row has returned it. */
  readonly lastId: unknown;
  /** How many rows it wrote, and how many it was given, if they were values. */
  readonly count: number;
  readonly given: number | undefined;
  /** The first row's auto-incremented key, if it has one. */
  readonly firstId: string | null | undefined;
  readonly query: (sql: string) => Promise<Record<string, unknown>[]>;
}

export interface DriverError {
  readonly code?: unknown;
  readonly errno?: unknown;
  readonly message?: string;
}
