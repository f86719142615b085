import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readFile, rm, writeFile } from 'node:fs/promises';
import {
  AdvancedConsoleLogger,
  DataSource,
  type DataSourceOptions,
  type EntityManager,
} from 'typeorm';
import type { BenchUser } from './app.js';
import { ENTITIES } from './entities.js';
import { addPolicies, securedBy } from './row-security.js';
import { seed } from './seed.js';

export const DATABASE_NAMES = { postgres: 'PostgreSQL', sqlite: 'SQLite', mariadb: 'MariaDB' };
export const SERVERS = { postgres: 'POSTGRES_URL', mariadb: 'MARIADB_URL' };

export type DatabaseKind = keyof typeof DATABASE_NAMES;

/** Where a filled database is: a server's URL, or an SQLite file. Another process can open it. */
export interface Place {
  readonly kind: DatabaseKind;
  readonly size: number;
  readonly address: string;
}

export interface Database extends Place {
  readonly version: string;
  readonly dataSource: DataSource;
  /** Another data source on the same rows. */
  open(): Promise<DataSource>;
  /** On PostgreSQL: runs `work` under row security, in a transaction that names the user. */
  readonly secured?: <T>(user: BenchUser, work: (manager: EntityManager) => T) => Promise<T>;
}

class StatementCounter extends AdvancedConsoleLogger {
  count = 0;

  override logQuery(): void {
    this.count++;
  }
}

export const statements = new StatementCounter();

type Later = (cleanup: () => Promise<unknown>) => void;

export async function connect({ kind, address }: Place, more?: object): Promise<DataSource> {
  const database = kind === 'sqlite' && existsSync(address) ? await readFile(address) : undefined;
  const where = kind === 'sqlite' ? { type: 'sqljs', database } : { type: kind, url: address };
  const options = { ...where, entities: ENTITIES, logger: statements, ...more };
  return new DataSource(options as DataSourceOptions).initialize();
}

/**
 * Makes and fills a database for `work`, and drops it afterwards, also on Ctrl-C. One that is
 * `kept` stays, and the next such run finds it filled.
 */
export async function withDatabase(
  kind: DatabaseKind,
  size: number,
  isKept: boolean,
  work: (database: Database) => Promise<void>,
): Promise<void> {
  const cleanups: (() => Promise<unknown>)[] = [];
  let cleaning: Promise<void> | undefined;
  const cleanUp = () =>
    (cleaning ??= (async () => {
      for (const cleanup of cleanups.reverse()) await cleanup().catch(console.error);
    })());
  const interrupt = () => void cleanUp().finally(() => process.exit(130));
  const later: Later = (cleanup) => void cleanups.push(cleanup);
  const name = `acl_bench_${isKept ? size : randomBytes(6).toString('hex')}`;

  process.once('SIGINT', interrupt);
  try {
    const address = await create(kind, name, isKept ? () => {} : later);
    const place = { kind, size, address };
    const open = async (more?: object) => {
      const opened = await connect(place, more);
      later(() => opened.destroy());
      return opened;
    };
    const dataSource = await open();
    const [isFilled] = await dataSource.query('SELECT 1 FROM deal LIMIT 1').catch(() => []);
    if (!isFilled) await fill(dataSource, place, name);

    const version = await versionOf(dataSource, kind);
    const restricted =
      kind === 'postgres' && (await open({ extra: { options: `-c role=${name}` } }));
    await work({
      ...place,
      version,
      dataSource,
      open,
      secured: restricted ? securedBy(restricted) : undefined,
    });
  } finally {
    await cleanUp();
    process.off('SIGINT', interrupt);
  }
}

/** Makes the database unless it is there, and returns its address. */
async function create(kind: DatabaseKind, name: string, later: Later): Promise<string> {
  if (kind === 'sqlite') {
    later(() => rm(`build/${name}.sqlite`, { force: true }));
    return `build/${name}.sqlite`;
  }
  const url = new URL(process.env[SERVERS[kind]]!);
  const server = { type: kind, url: url.href };
  const asAdmin = async (sql: string): Promise<unknown[]> => {
    const admin = await new DataSource(server).initialize();
    return admin.query(sql).finally(() => admin.destroy());
  };
  if (kind === 'mariadb') {
    await asAdmin(`CREATE DATABASE IF NOT EXISTS ${name}`);
    later(() => asAdmin(`DROP DATABASE ${name}`));
  } else if ((await asAdmin(`SELECT 1 FROM pg_database WHERE datname = '${name}'`)).length === 0) {
    // Row security does not bind a table's owner, so it is measured under a role of its own.
    await asAdmin(`CREATE ROLE ${name} ROLE CURRENT_USER`);
    later(() => asAdmin(`DROP ROLE ${name}`));
    await asAdmin(`CREATE DATABASE ${name}`);
    later(() => asAdmin(`DROP DATABASE ${name} WITH (FORCE)`));
  }
  url.pathname = `/${name}`;
  return url.href;
}

async function fill(
  dataSource: DataSource,
  { kind, size, address }: Place,
  role: string,
): Promise<void> {
  await dataSource.synchronize(true);
  await seed(dataSource, size);
  if (kind === 'postgres') await addPolicies(dataSource, role);
  if (kind === 'sqlite') await writeFile(address, dataSource.sqljsManager.exportDatabase());
}

async function versionOf(dataSource: DataSource, kind: DatabaseKind): Promise<string> {
  const call = kind === 'sqlite' ? 'sqlite_version()' : 'version()';
  const [{ version }] = await dataSource.query(`SELECT ${call} AS version`);
  return /[\d.]+/.exec(version)![0];
}
