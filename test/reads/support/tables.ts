import type { DataSource } from 'typeorm';
import { JUNCTIONS } from './entities.js';

export type Row = Record<string, any>;
export type Tables = Record<string, Row[]>;

/** The same tables as if the hidden rows, and the links to them, had been deleted. */
export function withoutHidden(
  tables: Tables,
  isVisible: (table: string, row: Row) => boolean,
): Tables {
  const has = (table: string, id: number) =>
    tables[table].some((row) => row.id === id && isVisible(table, row));
  const stays = (table: string, row: Row) =>
    table in JUNCTIONS
      ? Object.entries<string>(JUNCTIONS[table]).every(([column, end]) => has(end, row[column]))
      : isVisible(table, row);
  return Object.fromEntries(
    Object.entries(tables).map(([table, rows]) => [table, rows.filter((row) => stays(table, row))]),
  );
}

/** Replaces the tables' rows. */
export function fill(source: DataSource, tables: Tables): Promise<void> {
  const literal = (value: unknown) =>
    typeof value === 'string' ? `'${value}'` : String(value ?? 'NULL');
  return source.transaction(async (manager) => {
    for (const [table, rows] of Object.entries(tables)) {
      await manager.query(`DELETE FROM ${table}`);
      if (rows.length === 0) continue;
      const columns = Object.keys(rows[0]);
      const values = rows.map((row) => `(${columns.map((column) => literal(row[column]))})`);
      await manager.query(`INSERT INTO ${table} (${columns}) VALUES ${values}`);
    }
  });
}

/** The promise's one exception: a relation that TypeORM loads never takes its parent with it. */
export function makeRelationsOptional(source: DataSource): void {
  for (const { relations } of source.entityMetadatas) {
    for (const relation of relations) relation.isNullable = true;
  }
}

/** Plain data with every list sorted. Where order matters, a case joins its rows into text. */
export function canonical(value: any): unknown {
  if (Array.isArray(value)) {
    return value
      .map((item) => JSON.stringify(canonical(item)) ?? 'null')
      .sort()
      .map((text) => JSON.parse(text));
  }
  if (value instanceof Date) return value.toISOString();
  if (typeof value !== 'object' || value === null) return value;
  const keys = Object.keys(value).filter((key) => value[key] !== undefined);
  return Object.fromEntries(keys.sort().map((key) => [key, canonical(value[key])]));
}
