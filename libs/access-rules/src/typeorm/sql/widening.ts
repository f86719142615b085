import type { ColumnMetadata } from '../internals/metadata.js';
import type { Catalog } from './catalog.js';
import { integerBitsOf, isEnum } from './column-kind.js';

/**
 * PostgreSQL reads a parameter as the column's type, and fails on one that the column could not
 * hold: 1.5 for an integer, a name that an enum lacks. Those are compared in a wider type.
 */
export function widened(
  sql: string,
  column: ColumnMetadata,
  values: readonly unknown[],
  { dialect, dataSource }: Catalog,
): { sql: string; cast: (parameter: string, suffix?: string) => string } {
  const asItIs = (parameter: string): string => parameter;
  if (!dialect.isStrictlyTyped) return { sql, cast: asItIs };
  const typed = column.referencedColumn ?? column;
  if (isEnum(typed) && !typed.isArray) {
    const members = new Set<unknown>(typed.enum?.map(String));
    const fits = !typed.enum || values.every((value) => members.has(value));
    return { sql: fits ? sql : `CAST(${sql} AS text)`, cast: asItIs };
  }
  const bits = typed.isArray ? undefined : integerBitsOf(typed, dataSource.driver);
  const limit = bits && 2 ** (bits - 1);
  const fits = !limit || values.every((value) => isWhole(value) && Math.abs(Number(value)) < limit);
  return {
    sql,
    cast: fits ? asItIs : (parameter, suffix = '') => `CAST(${parameter} AS numeric${suffix})`,
  };
}

function isWhole(value: unknown): boolean {
  return typeof value === 'string' ? !value.includes('.') : Number.isInteger(value);
}
