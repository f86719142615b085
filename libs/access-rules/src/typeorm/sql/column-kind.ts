import type { Driver } from 'typeorm';
import type { ColumnMetadata } from '../internals/metadata.js';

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

const PATTERNS: readonly [ColumnKind, RegExp][] = [
  ['boolean', /^bool/],
  ['csv', /^(simple-array|set)$/],
  ['json', /json/],
  ['number', /^((tiny|small|medium|big|unsigned big )?int(eger|\d)?|dec(imal)?|numeric|fixed)$/],
  ['number', /^(float\d?|double( precision)?|real)$/],
  ['text', /char|text|clob|enum|^uuid$/],
  ['date', /^(date|datetime|timestamp.*)$/],
  ['binary', /binary|blob|bytea/],
];

const kinds = new WeakMap<ColumnMetadata, ColumnKind>();

export function kindOf(column: ColumnMetadata, driver: Driver): ColumnKind {
  let kind = kinds.get(column);
  if (!kind) kinds.set(column, (kind = classify(column, driver)));
  return kind;
}

function classify(column: ColumnMetadata, driver: Driver): ColumnKind {
  if (column.isArray) return 'array';
  if (column.type === Boolean) return 'boolean';
  const type = typeof column.type === 'string' ? column.type : driver.normalizeType(column);
  return PATTERNS.find(([, pattern]) => pattern.test(type))?.[0] ?? 'other';
}
