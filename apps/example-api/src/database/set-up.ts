import type { DataSource, QueryRunner } from 'typeorm';
import { ChangeClock } from '../contacts/search/change-log.js';
import { insertDemoData } from './demo-data.js';

/** Makes instances that start together take turns. SQLite in memory has only one. */
const LOCKS: Record<string, { take: string[]; release: string } | undefined> = {
  // Held by a transaction, because behind pgbouncer a session is nobody's own.
  postgres: {
    take: ['BEGIN', "SELECT pg_advisory_xact_lock(hashtext('crm_set_up'))"],
    release: 'COMMIT',
  },
  mariadb: {
    take: ["SELECT GET_LOCK('crm_set_up', 3600)"],
    release: "SELECT RELEASE_LOCK('crm_set_up')",
  },
};

/** Creates the tables and the demo data once. It never alters or drops what it finds. */
export async function setUpDatabase(dataSource: DataSource): Promise<void> {
  const lock = LOCKS[dataSource.options.type];
  const runner = dataSource.createQueryRunner();
  try {
    for (const sql of lock?.take ?? []) await runner.query(sql);
    if (await isNew(dataSource, runner)) await dataSource.synchronize();
    await dataSource.transaction(async (manager) => {
      if (await manager.exists(ChangeClock)) return;
      await manager.insert(ChangeClock, { ...ChangeClock.ROW });
      await insertDemoData(manager);
    });
  } finally {
    if (lock) await runner.query(lock.release);
    await runner.release();
  }
}

// `synchronize` drops the columns that it does not know, so it may not meet an existing table.
async function isNew(dataSource: DataSource, runner: QueryRunner): Promise<boolean> {
  const tables = dataSource.entityMetadatas.map(({ tableName }) => tableName);
  const found: string[] = [];
  for (const table of tables) if (await runner.hasTable(table)) found.push(table);
  if (found.length === 0) return true;
  if (found.length < tables.length) {
    throw new Error(
      `The database has only some of the demo's tables (${found.join(', ')}), and they were left ` +
        'as they are. Point DATABASE_URL at another database.',
    );
  }
  if (await runner.hasColumn('crm_contact', 'deal_value')) return false;
  throw new Error(
    'The database is from an earlier demo, and was left as it is. Run ' +
      '"ALTER TABLE crm_contact ADD deal_value integer", or point DATABASE_URL at another one.',
  );
}
