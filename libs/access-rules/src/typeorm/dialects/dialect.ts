import type { Syntax } from '../scanner/syntax.js';

/** Binds a value and returns its placeholder. */
export type Bind = (value: unknown) => string;

/** A key column in a statement: its SQL, its bare escaped name, and how its values travel. */
export interface KeyColumn {
  readonly sql: string;
  readonly name: string;
  readonly databaseName: string;
  readonly isBinary: boolean;
}

/** All that differs between the databases. Arguments named `sql` or `operand` are SQL text. */
export interface Dialect {
  /** How its SQL is read, and how names in it are resolved. */
  readonly syntax: Syntax;
  /** Booleans, uuids and each enum are types of their own, and no value is converted unasked. */
  readonly isStrictlyTyped: boolean;
  /** Text is compared blind to letter case, accents or trailing spaces unless a column says not. */
  readonly hasLooseCollation: boolean;
  /** Whether a row lock may take in the optional side of an outer join. */
  readonly locksOuterJoins: boolean;
  /** Whether a WITH inside a subquery sees the outer row. */
  readonly hasCorrelatedCtes: boolean;
  /** Whether a recursion's first part fixes the type of its column. */
  readonly hasTypedRecursion: boolean;
  /** Whether `INSERT … RETURNING` is there even where TypeORM makes no use of it. */
  readonly alwaysReturnsInserts: boolean;

  /** `operand [NOT] IN` a list that is not empty, within the driver's limit on parameters. */
  inList(operand: string, values: readonly unknown[], not: boolean, bind: Bind): string;
  notExists(select: string): string;
  /** `operand NOT IN` a select of an enum column. */
  notInEnums(operand: string, select: string): string;
  /** `operand IN` an uncorrelated select of unknown size, from which an index can be entered. */
  inDrivingSelect(operand: string, select: string): string;
  /** A condition that always holds, and lowers the planner's guess of how many rows there are. */
  seemsRare(sql: string): string;
  /** A select in the form in which it can be a part of a union, or a union right of `IN`. */
  standalone(select: string, alias: () => string): string;
  /** A literal, case-sensitive substring. */
  contains(haystack: string, needle: string): string;
  /** A JSON column holds an array with any of the values in it. */
  jsonHasAny(operand: string, values: readonly unknown[], bind: Bind): string;
  concat(parts: readonly string[]): string;
  /** How to bind an integer beyond 2^53 so that it is compared exactly. */
  bigInteger(digits: string): unknown;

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
  /** Every query runner of the data source is the same connection. */
  readonly sharesConnection: boolean;
}

export interface DriverError {
  readonly code?: unknown;
  readonly errno?: unknown;
  readonly message?: string;
}
