import type { Bind } from '../../bind.js';

/** What stands under some keys of a JSON column. Each is NULL unless it is of that type. */
export interface JsonValue {
  /** Not NULL for a value of any type but JSON's null. */
  readonly any: string;
  /** Compared by code point. */
  readonly text: string;
  readonly number: string;
  /** 1 or 0. */
  readonly boolean: string;
  /** An operand for `jsonHasAny`. */
  readonly array: string;
}

/** How a moment is written in a column. */
export interface Clock {
  /** Minutes east of UTC. Absent for the session's own zone, in which the database fills columns. */
  readonly offset?: number;
  readonly isDay: boolean;
}

/** How a database tests text, JSON and time. Arguments that are no `value` are SQL text. */
export interface ValueDialect {
  /** A literal, case-sensitive substring. */
  contains(haystack: string, needle: string): string;
  startsWith(text: string, start: string): string;
  /** The same, in a form that an index can serve. */
  startsWithValue(text: string, value: string, bind: Bind): string;
  endsWith(text: string, end: string): string;
  /** As far as the database knows letters. */
  equalsIgnoringCase(a: string, b: string): string;
  /** `value` holds the spellings that each character in turn may have. */
  isSpeltAs(text: string, value: readonly (readonly string[])[], bind: Bind): string;
  /** Text in the form in which it is compared with a `JsonValue.text`. */
  exactText(text: string): string;
  /** A JSON column holds an array with any of the values in it. */
  jsonHasAny(operand: string, values: readonly unknown[], bind: Bind): string;
  jsonAt(operand: string, keys: readonly string[], bind: Bind): JsonValue;
  concat(parts: readonly string[]): string;
  /** The database's time, moved by so many seconds. */
  now(seconds: number, clock: Clock, bind: Bind): string;
  /** The driver writes every `Date` with a time of day in UTC, as the database's own clock does. */
  readonly keepsTimeInUtc: boolean;
}

/** For LIKE with `ESCAPE '!'`. */
export function likePrefix(value: string): string {
  return `${value.replace(/[!%_]/g, '!$&')}%`;
}

/** In MySQL's and SQLite's syntax. No key holds a quote or a backslash. */
export function jsonPath(keys: readonly string[]): string {
  return `$${keys.map((key) => `."${key}"`).join('')}`;
}
