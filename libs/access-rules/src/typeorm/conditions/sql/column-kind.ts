import type { DataSource, Driver } from 'typeorm';
import { dialectOf } from '../../internals/dialect-of.js';
import type { ColumnMetadata } from '../../internals/metadata.js';

export type ColumnKind =
  | 'number'
  | 'boolean'
  | 'text'
  | 'date'
  | 'binary'
  | 'json'
  /** A native array. */
  | 'array'
  /** A comma-separated list. */
  | 'csv'
  | 'other';

const INTEGER = /^(tiny|small|medium|big|unsigned big )?int(eger|\d)?$/;

const PATTERNS: readonly [ColumnKind, RegExp][] = [
  ['boolean', /^bool/],
  ['csv', /^(simple-array|set)$/],
  ['json', /json/],
  ['number', INTEGER],
  ['number', /^(dec(imal)?|numeric|fixed|float\d?|double( precision)?|real)$/],
  ['text', /char|text|clob|enum|^uuid$/],
  ['date', /^(date|datetime|timestamp.*)$/],
  ['binary', /binary|blob|bytea/],
];

const kinds = new WeakMap<ColumnMetadata, ColumnKind>();
const integerBits = new WeakMap<ColumnMetadata, number>();

export function kindOf(column: ColumnMetadata, driver: Driver): ColumnKind {
  let kind = kinds.get(column);
  if (!kind) kinds.set(column, (kind = classify(column, driver)));
  return kind;
}

export function isEnum({ type }: ColumnMetadata): boolean {
  return type === 'enum' || type === 'simple-enum';
}

/** The bits of an integer column on PostgreSQL; undefined for a column of any other type. */
export function integerBitsOf(column: ColumnMetadata, driver: Driver): number | undefined {
  let bits = integerBits.get(column);
  if (bits === undefined) integerBits.set(column, (bits = bitsOf(typeNameOf(column, driver))));
  return bits || undefined;
}

/** MySQL compares a DECIMAL with a list of strings as doubles, which hold only 15 digits. */
export function isRoundedInLists(column: ColumnMetadata, dataSource: DataSource): boolean {
  const { precision } = column.referencedColumn ?? column;
  const isMysql = dialectOf(dataSource).syntax === 'mysql';
  return isMysql && (precision ?? 0) > 15 && kindOf(column, dataSource.driver) === 'number';
}

function bitsOf(type: string): number {
  if (!INTEGER.test(type)) return 0;
  return /big|8/.test(type) ? 64 : /small|2/.test(type) ? 16 : 32;
}

function typeNameOf(column: ColumnMetadata, driver: Driver): string {
  return typeof column.type === 'string' ? column.type : driver.normalizeType(column);
}

function classify(column: ColumnMetadata, driver: Driver): ColumnKind {
  if (column.isArray && driver.options.type === 'postgres') return 'array';
  if (column.isArray && isEnum(column)) return 'csv';
  if (column.type === Boolean) return 'boolean';
  const type = typeNameOf(column, driver);
  return PATTERNS.find(([, pattern]) => pattern.test(type))?.[0] ?? 'other';
}
