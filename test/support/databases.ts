import { randomBytes } from 'node:crypto';
import { DataSource, type DataSourceOptions } from 'typeorm';

export type DatabaseName = 'sqlite' | 'postgres' | 'mariadb';

const SERVERS = { postgres: 'POSTGRES_URL', mariadb: 'MARIADB_URL' } as const;

const ALL: DatabaseName[] = ['sqlite', 'postgres', 'mariadb'];
const isAtHand = (name: DatabaseName) => name === 'sqlite' || !!process.env[SERVERS[name]];

/** Those listed in the variable DATABASES. Without it SQLite, and each server whose URL is set. */
export const DATABASES = (process.env.DATABASES?.split(',') ??
  ALL.filter((name) => process.env.REQUIRE_DATABASES || isAtHand(name))) as DatabaseName[];

for (const name of DATABASES) {
  if (!ALL.includes(name)) throw new Error(`DATABASES has "${name}". Use ${ALL.join(', ')}.`);
  if (!isAtHand(name)) throw new Error(`${SERVERS[name]} is not set.`);
}

/** The older MySQL driver. TypeORM 0.3 takes it instead of mysql2 wherever it is installed. */
export const ON_MYSQL_PACKAGE = process.env.MYSQL_DRIVER === 'mysql';

// By default that one connects with a UTF-8 that lacks emoji.
const CHARSET = ON_MYSQL_PACKAGE && { charset: 'utf8mb4' };

const SQLITE =
  process.env.SQLITE_DRIVER === 'better-sqlite3'
    ? { type: 'better-sqlite3', database: ':memory:' }
    : { type: 'sqljs' };

/** `describe.each` refuses an empty list, so loop over these. */
export const SERVER_DATABASES = DATABASES.filter((name) => name !== 'sqlite');

export interface TestDatabase {
  readonly dataSource: DataSource;
  /** For a second connection to the same database. Undefined on SQLite. */
  readonly url?: string;
  /** Closes the connections and drops the database. */
  close(): Promise<void>;
}

/** Creates a database of its own with the entities' tables, so that suites can run side by side. */
export async function openDatabase(
  name: DatabaseName,
  entities: DataSourceOptions['entities'],
  options: object = {},
  beforeTables?: (dataSource: DataSource) => Promise<unknown>,
): Promise<TestDatabase> {
  const server = name === 'sqlite' ? undefined : await createOnServer(name);
  const connection = server ? { type: name, url: server.url, ...CHARSET } : SQLITE;
  const dataSource = new DataSource({ ...connection, entities, ...options } as DataSourceOptions);
  const close = async () => {
    if (dataSource.isInitialized) await dataSource.destroy();
    await server?.drop();
  };
  try {
    await dataSource.initialize();
    await beforeTables?.(dataSource);
    await dataSource.synchronize();
  } catch (error) {
    await close();
    throw error;
  }
  return { dataSource, url: server?.url, close };
}

/** Creates an empty database on a server. */
export async function createOnServer(type: 'postgres' | 'mariadb') {
  const base = process.env[SERVERS[type]]!;
  const database = `acl_test_${randomBytes(6).toString('hex')}`;
  const admin = async (sql: string) => {
    const dataSource = await new DataSource({ type, url: base } as DataSourceOptions).initialize();
    await dataSource.query(sql).finally(() => dataSource.destroy());
  };
  await admin(`CREATE DATABASE ${database}`);
  const url = new URL(base);
  url.pathname = `/${database}`;
  const force = type === 'postgres' ? ' WITH (FORCE)' : '';
  return { url: url.href, drop: () => admin(`DROP DATABASE ${database}${force}`) };
}
