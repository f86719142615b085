import { randomUUID } from 'node:crypto';
import type { EntityMetadata } from 'typeorm';
import { FALSE } from '../../../sql/condition.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import { storedColumnsOf } from './columns.js';
import { type Key, RowSql } from './row-sql.js';
import { FROM_SQL, type Values } from './values.js';

// Selects of rows as a write would have left them, for one that the database has not let through.

/** New rows. What only SQL can tell is NULL in them. */
export function insertedRows(
  sql: RowSql,
  metadata: EntityMetadata,
  rows: readonly Values[],
): string {
  const columns = storedColumnsOf(metadata);
  const names = columns.map((column) => sql.column(column).name);
  // The first select has no row, and gives the others its types.
  return [
    `SELECT ${names.join(', ')} FROM ${sql.catalog.table(metadata)} WHERE ${FALSE}`,
    ...rows.map(
      (row) => `SELECT ${columns.map((column) => inserted(sql, metadata, column, row)).join(', ')}`,
    ),
  ].join(' UNION ALL ');
}

/** The rows that have these keys, with these values. What only SQL can tell is as before. */
export function updatedRows(
  sql: RowSql,
  metadata: EntityMetadata,
  values: Values,
  keys: readonly Key[],
): string {
  const items = storedColumnsOf(metadata).map((column) => {
    const { name } = sql.column(column);
    const value = values.of(column);
    if (value === undefined || value === FROM_SQL) return name;
    return `CASE WHEN ${FALSE} THEN ${name} ELSE ${sql.parameters.bind(value)} END AS ${name}`;
  });
  const stored = new RowSql(sql.catalog, metadata, undefined, sql.parameters);
  return `SELECT ${items.join(', ')} FROM ${stored.qualifier} WHERE ${stored.hasKey(metadata.primaryColumns, keys)}`;
}

function inserted(
  sql: RowSql,
  metadata: EntityMetadata,
  column: ColumnMetadata,
  row: Values,
): string {
  const { catalog, parameters } = sql;
  const value = column.isDiscriminator ? metadata.discriminatorValue : row.of(column);
  if (value === FROM_SQL || value === null) return 'NULL';
  if (value !== undefined) return parameters.bind(value);
  if (column.isVersion) return '1';
  if (column.generationStrategy === 'uuid') return parameters.bind(randomUUID());
  if (column.isGenerated) {
    return `(SELECT COALESCE(MAX(${sql.column(column).name}), 0) + 1 FROM ${catalog.table(metadata)})`;
  }
  return catalog.dataSource.driver.normalizeDefault(column) ?? 'NULL';
}
