import type { Bind } from '../../bind.js';

/** A key column in a statement: its SQL, its bare escaped name, and how its values travel. */
export interface KeyColumn {
  readonly sql: string;
  readonly name: string;
  readonly databaseName: string;
  readonly isBinary: boolean;
}

/** What checked writes need to know of a database. */
export interface WriteDialect {
  /** Whether `INSERT … RETURNING` is there even where TypeORM makes no use of it. */
  readonly alwaysReturnsInserts: boolean;

  /** Reads a key as text that `keysIn` takes back without loss. */
  keyText(column: KeyColumn): string;
  keysIn(
    table: string,
    columns: readonly KeyColumn[],
    keys: readonly string[][],
    bind: Bind,
  ): string;
  /** Ends a select whose rows are about to be changed. */
  readonly rowLock: string;
  /** Goes before `rowLock` where rows are met in changing order, so that two writes would deadlock. */
  lockOrder(keys: readonly string[]): string;
  /** Ends a lookup in a write's check, where a plain one would read an old snapshot. */
  readonly lookupLock: string;
  /** A condition that raises an error when it is evaluated for a row. */
  raise(sql: string): string;
  isRaised(driverError: DriverError): boolean;
  isForeignKeyViolation(driverError: DriverError): boolean;
}

export interface DriverError {
  readonly code?: unknown;
  readonly errno?: unknown;
  readonly message?: string;
}
