import { randomBytes } from 'node:crypto';
import { AdvancedConsoleLogger, DataSource, type EntityManager } from 'typeorm';
import type { BenchUser } from './app.js';
import { ENTITIES } from './entities.js';
import { ownersBelow } from './scenarios/deep-sql.js';
import { seed } from './seed.js';

export const DATABASE_NAMES = { postgres: 'PostgreSQL', sqlite: 'SQLite' };

export type DatabaseKind = keyof typeof DATABASE_NAMES;

export interface Database {
  readonly kind: DatabaseKind;
  readonly size: number;
  readonly version: string;
  readonly dataSource: DataSource;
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

const setting = (name: string): string => `(SELECT current_setting('app.${name}')::int)`;

const POLICIES = {
  account: `tenant = ${setting('tenant')}`,
  contact: `tenant = ${setting('tenant')}`,
  ticket: 'EXISTS (SELECT 1 FROM account WHERE account.id = "accountId")',
  deal:
    `"organizationId" = ${setting('organization')} ` +
    `AND "ownerId" = ANY(ARRAY(${ownersBelow(setting('person'), true)}))`,
};

/** Makes and fills a database for `work`, and drops it afterwards, also on Ctrl-C. */
export async function withDatabase(
  kind: DatabaseKind,
  size: number,
  work: (database: Database) => Promise<void>,
): Promise<void> {
  const cleanups: (() => Promise<unknown>)[] = [];
  let cleaning: Promise<void> | undefined;
  const cleanUp = () =>
    (cleaning ??= (async () => {
      for (const cleanup of cleanups.reverse()) await cleanup().catch(console.error);
    })());
  const interrupt = () => void cleanUp().finally(() => process.exit(130));
  const open = async (options: DataSource['options']) => {
    const dataSource = await new DataSource({ ...options, logger: statements }).initialize();
    cleanups.push(() => dataSource.destroy());
    return dataSource;
  };

  try {
    if (kind === 'sqlite') {
      const dataSource = await open({ type: 'sqljs', entities: ENTITIES, synchronize: true });
      await seed(dataSource, size);
      const [{ version }] = await dataSource.query('SELECT sqlite_version() AS version');
      return await work({ kind, size, version, dataSource });
    }

    process.once('SIGINT', interrupt);
    const url = new URL(process.env.POSTGRES_URL!);
    const admin = await open({ type: 'postgres', url: url.href });
    const name = `acl_bench_${randomBytes(6).toString('hex')}`;
    // Row security does not bind a table's owner, so it is measured under a role of its own.
    await admin.query(`CREATE ROLE ${name} ROLE CURRENT_USER`);
    cleanups.push(() => admin.query(`DROP ROLE ${name}`));
    await admin.query(`CREATE DATABASE ${name}`);
    cleanups.push(() => admin.query(`DROP DATABASE ${name} WITH (FORCE)`));

    url.pathname = `/${name}`;
    const connection = { type: 'postgres', url: url.href, entities: ENTITIES } as const;
    const dataSource = await open({ ...connection, synchronize: true });
    await seed(dataSource, size);
    await dataSource.query(`GRANT SELECT, UPDATE ON ALL TABLES IN SCHEMA public TO ${name}`);
    for (const [table, policy] of Object.entries(POLICIES)) {
      await dataSource.query(`ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY`);
      await dataSource.query(`CREATE POLICY visible ON ${table} USING (${policy})`);
    }
    const restricted = await open({ ...connection, extra: { options: `-c role=${name}` } });
    const [{ server_version: version }] = await admin.query('SHOW server_version');
    await work({
      kind,
      size,
      version: version.split(' ')[0],
      dataSource,
      secured: (user, run) =>
        restricted.transaction(async (manager) => {
          await manager.query(
            `SELECT set_config('app.tenant', $1, true), set_config('app.person', $2, true),
               set_config('app.organization', $3, true)`,
            [user.tenant, user.id, user.organizationId],
          );
          return run(manager);
        }),
    });
  } finally {
    await cleanUp();
    process.off('SIGINT', interrupt);
  }
}
