import type { ColumnMetadata } from '../../internals/metadata.js';
import type { Catalog } from './catalog.js';
import { integerBitsOf, isEnum } from './column-kind.js';

const LIMITS: Record<number, number> = { 16: 2 ** 15, 32: 2 ** 31, 64: 2 ** 63 };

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
  const fits = !bits || areWholeBelow(values, LIMITS[bits]!);
  return {
    sql,
    cast: fits ? asItIs : (parameter, suffix = '') => `CAST(${parameter} AS numeric${suffix})`,
  };
}

// Array methods take a slow path on a frozen list.
function areWholeBelow(values: readonly unknown[], limit: number): boolean {
  for (let index = 0; index < values.length; index++) {
    const value = values[index];
    const isWhole = typeof value === 'string' ? !value.includes('.') : Number.isInteger(value);
    if (!isWhole || !(Math.abs(Number(value)) < limit)) return false;
  }
  return true;
}
