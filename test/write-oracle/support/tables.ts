import type { DataSource, EntityManager } from 'typeorm';
import type { DatabaseName } from '../../support/databases.js';

export type Row = Record<string, any>;
/** By table name; a row by column name. */
export type Tables = Record<string, Row[]>;

const ARRAY_FUNCTIONS = {
  postgres: 'json_build_array',
  mariadb: 'JSON_ARRAY',
  sqlite: 'json_array',
};

export function kindOf({ options }: DataSource): DatabaseName {
  return options.type === 'postgres' || options.type === 'mariadb' ? options.type : 'sqlite';
}

function tablesOf(dataSource: DataSource) {
  return dataSource.entityMetadatas
    .filter(({ parentEntityMetadata, tableType }) => !parentEntityMetadata && tableType !== 'view')
    .map(({ tableName, columns }) => ({
      name: tableName,
      columns: [...new Set(columns.map(({ databaseName }) => databaseName))],
    }));
}

/** Every row of every table, in one statement. Booleans come back as 0 and 1. */
export async function readTables(
  dataSource: DataSource,
  manager: EntityManager = dataSource.manager,
): Promise<Tables> {
  const escape = (name: string) => dataSource.driver.escape(name);
  const array = ARRAY_FUNCTIONS[kindOf(dataSource)];
  const all = tablesOf(dataSource);
  const selects = all.map(
    ({ name, columns }, at) =>
      `SELECT ${at} AS place, ${array}(${columns.map(escape)}) AS content FROM ${escape(name)}`,
  );
  const found: Row[] = await manager.query(selects.join(' UNION ALL '));
  const tables: Tables = Object.fromEntries(all.map(({ name }) => [name, []]));
  const rows = found.map(({ place, content }) => ({
    ...all[Number(place)],
    text: typeof content === 'string' ? content : JSON.stringify(content),
  }));
  for (const { name, columns, text } of rows.sort((a, b) => (a.text < b.text ? -1 : 1))) {
    const values = JSON.parse(text).map((value) => (typeof value === 'boolean' ? +value : value));
    tables[name].push(Object.fromEntries(columns.map((column, at) => [column, values[at]])));
  }
  return tables;
}

export function literal(value: unknown): string {
  if (value === null || typeof value !== 'object')
    return typeof value === 'string' ? `'${value.replaceAll("'", "''")}'` : String(value);
  return literal(JSON.stringify(value));
}

/** Replaces all that the tables hold. The rows may refer to each other in any order. */
export async function fillTables(dataSource: DataSource, tables: Tables): Promise<void> {
  const escape = (name: string) => dataSource.driver.escape(name);
  const deletes = tablesOf(dataSource).map(({ name }) => `DELETE FROM ${escape(name)}`);
  const inserts = Object.entries(tables)
    .filter(([, rows]) => rows.length > 0)
    .map(([name, rows]) => {
      const columns = Object.keys(rows[0]);
      const values = rows.map((row) => `(${columns.map((column) => literal(row[column]))})`);
      return `INSERT INTO ${escape(name)} (${columns.map(escape)}) VALUES ${values}`;
    });
  // PostgreSQL checks foreign keys at the end of a statement.
  const atOnce = (parts: string[]) =>
    parts.length > 0 ? [`WITH ${parts.map((sql, at) => `part${at} AS (${sql})`)} SELECT 1`] : [];
  const statements = {
    postgres: [...atOnce(deletes), ...atOnce(inserts)],
    mariadb: [
      ...['SET foreign_key_checks = 0', 'BEGIN', ...deletes, ...inserts],
      ...['COMMIT', 'SET foreign_key_checks = 1'],
    ],
    sqlite: ['PRAGMA foreign_keys = OFF', ...deletes, ...inserts, 'PRAGMA foreign_keys = ON'],
  }[kindOf(dataSource)];

  const runner = dataSource.createQueryRunner();
  try {
    for (const sql of statements) await runner.query(sql);
  } finally {
    await runner.release();
  }
}
