import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { ColumnMetadata } from '../../internals/metadata.js';

/** A statement's first rows, in an order that an index of its table serves. */
export interface Page {
  readonly metadata: EntityMetadata;
  readonly column: ColumnMetadata;
  readonly isDescending: boolean;
  readonly limit: number;
  readonly offset: number;
  /** The column's name in the result. */
  readonly name: string;
  /** The key's name in the result, where a join may repeat a row of the page. */
  readonly keyName?: string;
}

/** Where a full page ends. */
export interface PageEnd {
  readonly last: unknown;
  /** For an order by whole, distinct numbers: no more rows than this lie between its ends. */
  readonly span?: number;
}

/** Beyond this, the numbers have gaps that say nothing about the rows between them. */
const SPARSE = 100_000_000;

/** Undefined if the page is not full, or does not show the column of its order. */
export function endOf(page: Page, rows: readonly ObjectLiteral[]): PageEnd | undefined {
  const { name, keyName, column, metadata } = page;
  const count = keyName ? new Set(rows.map((row) => String(row[keyName]))).size : rows.length;
  const last: unknown = rows.at(-1)?.[name];
  if (count < page.limit || last === undefined || last === null) return undefined;
  const isDistinct = column.isPrimary && metadata.primaryColumns.length === 1;
  return { last, span: isDistinct ? spanOf(rows[0]![name], last) : undefined };
}

export function spanOf(first: unknown, last: unknown): number | undefined {
  if (!/^-?\d+$/.test(String(first)) || !/^-?\d+$/.test(String(last))) return undefined;
  const span = Math.abs(Number(last) - Number(first)) + 1;
  return span < SPARSE ? span : undefined;
}
