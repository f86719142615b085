import { randomBytes } from 'node:crypto';
import { AdvancedConsoleLogger, DataSource } from 'typeorm';
import { ENTITIES } from './model.js';

export const SERVERS = {
  postgres: { title: 'PostgreSQL', variable: 'POSTGRES_URL' },
  mariadb: { title: 'MariaDB', variable: 'MARIADB_URL' },
};

export type Server = keyof typeof SERVERS;

export const FIRMS = 200;
export const BRANCHES = 3_000;
const OFFERS = 10_000;
const NOTES = 10_000;
const CAMPAIGNS = 100;
/** The rows of a bulk write, and the letters of a campaign. */
export const BULK = 300;

/** Calls `onStatement` before each statement. */
export class StatementWatch extends AdvancedConsoleLogger {
  onStatement?: () => void;

  override logQuery(): void {
    this.onStatement?.();
  }
}

export interface Database {
  readonly server: Server;
  readonly dataSource: DataSource;
  readonly watch: StatementWatch;
  readonly prospects: number;
}

/** Makes and fills a database for `work`, and drops it afterwards, also on Ctrl-C. */
export async function withDatabase(
  server: Server,
  prospects: number,
  work: (database: Database) => Promise<void>,
): Promise<void> {
  const { variable } = SERVERS[server];
  if (!process.env[variable])
    throw new Error(`Set ${variable} to a server on which it may create a database.`);
  const url = new URL(process.env[variable]);
  const admin = await new DataSource({ type: server, url: url.href }).initialize();
  const name = `acl_bench_${randomBytes(6).toString('hex')}`;
  url.pathname = `/${name}`;
  const watch = new StatementWatch();
  const dataSource = new DataSource({
    type: server,
    url: url.href,
    entities: ENTITIES,
    synchronize: true,
    logger: watch,
  });

  let dropping: Promise<void> | undefined;
  const drop = async (): Promise<void> => {
    if (dataSource.isInitialized) await dataSource.destroy();
    await admin.query(`DROP DATABASE IF EXISTS ${name}`).finally(() => admin.destroy());
  };
  const interrupt = (): void => void (dropping ??= drop()).finally(() => process.exit(130));
  process.once('SIGINT', interrupt);
  try {
    await admin.query(`CREATE DATABASE ${name}`);
    const database = { server, dataSource: await dataSource.initialize(), watch, prospects };
    await seed(database);
    await work(database);
  } finally {
    await (dropping ??= drop());
    process.off('SIGINT', interrupt);
  }
}

/** The branches form one tree with eight children to a branch, and each has one agent. */
async function seed({ server, dataSource, prospects }: Database): Promise<void> {
  const fill = (
    table: string,
    count: number,
    columns: Record<string, string>,
  ): Promise<unknown> => {
    const names = Object.keys(columns).map((column) => dataSource.driver.escape(column));
    const series = server === 'postgres' ? `generate_series(1, ${count}) seq` : `seq_1_to_${count}`;
    return dataSource.query(
      `INSERT INTO ${table} (${names.join()}) SELECT ${Object.values(columns).join()} FROM ${series}`,
    );
  };
  await fill('firm', FIRMS * 2, {
    id: 'seq',
    tenant: `CASE WHEN seq > ${FIRMS} THEN 2 ELSE 1 END`,
  });
  await fill('prospect', prospects, {
    id: 'seq',
    tenant: '1',
    name: "'new'",
    firmId: `seq % ${FIRMS} + 1`,
  });
  await fill('campaign', CAMPAIGNS, { id: 'seq', tenant: '1' });
  await fill('letter', CAMPAIGNS * BULK, {
    id: 'seq',
    tenant: '1',
    name: "'new'",
    campaignId: `FLOOR((seq + ${BULK - 1}) / ${BULK})`,
  });
  await fill('note', NOTES, { tenant: 'seq % 10', id: 'FLOOR(seq / 10) + 1', name: "'new'" });
  await fill('branch', BRANCHES, {
    id: 'seq',
    parentId: 'CASE WHEN seq > 1 THEN FLOOR((seq + 6) / 8) END',
  });
  await fill('agent', BRANCHES, { id: 'seq', branchId: 'seq' });
  await fill('offer', OFFERS, { id: 'seq', name: "'new'", ownerId: `seq * 7 % ${BRANCHES} + 1` });
  await dataSource.query(
    server === 'postgres'
      ? 'VACUUM ANALYZE'
      : 'ANALYZE TABLE firm, prospect, campaign, letter, note, branch, agent, offer',
  );
}
