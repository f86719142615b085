import type { Syntax } from '../scanner/syntax.js';
import type { Bind } from '../bind.js';
import type { ValueDialect } from './values/value-dialect.js';
import type { WriteDialect } from './write/write-dialect.js';

/** All that differs between the databases. Arguments named `sql` or `operand` are SQL text. */
export interface Dialect extends ValueDialect, WriteDialect {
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
  /** Whether a recursion stops once a LIMIT outside it is reached. */
  readonly hasLazyRecursion: boolean;
  /** Whether the planner may start from the table inside an EXISTS. */
  readonly drivesFromExists: boolean;
  /** Whether `a = b` is `b = a` also for text columns whose collations differ. */
  readonly hasSymmetricEquality: boolean;
  /** Whether a recursion's first part fixes the type of its column. */
  readonly hasTypedRecursion: boolean;
  /** `operand [NOT] IN` a list that is not empty, within the driver's limit on parameters. */
  inList(operand: string, values: readonly unknown[], not: boolean, bind: Bind): string;
  notExists(select: string): string;
  /** `operand NOT IN` a select of an enum column. */
  notInEnums(operand: string, select: string): string;
  /** `operand IN` an uncorrelated select of unknown size, from which an index can be entered. */
  inDrivingSelect(operand: string, select: string): string;
  /** The same for rows that are found by other means, also in an UPDATE. */
  inTestingSelect(operand: string, select: string): string;
  /** A condition that always holds, and lowers the planner's guess of how many rows there are. */
  seemsRare(sql: string): string;
  /** A select in the form in which it can be a part of a union, or a union right of `IN`. */
  standalone(select: string, alias: () => string): string;
  /** How to bind an integer beyond 2^53 so that it is compared exactly. */
  bigInteger(digits: string): unknown;

  /** Every query runner of the data source is the same connection. */
  readonly sharesConnection: boolean;
}
