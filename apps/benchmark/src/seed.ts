import type { DataSource } from 'typeorm';
import type { BenchUser } from './app.js';

const TENANTS = 100;
/** A prime that scatters rows over their accounts and owners. */
const SPREAD = 7919;
const ROLES = ['manager'];

/** The other tables grow with `size`: 1,000,000 rows make 150,000 units and 200,000 people. */
export function countsOf(size: number): { accounts: number; units: number; people: number } {
  return { accounts: size / 10, units: (size * 15) / 100, people: size / 5 };
}

/** A row's tenant follows from its id as a user's does. Person `n` is in unit `n`. */
export function userOf(id: number): BenchUser {
  return { id, tenant: id % TENANTS, organizationId: 1, roles: ROLES };
}

/** The first deal that a person owns. */
export function dealOf(person: number, size: number): number {
  const { people } = countsOf(size);
  let id = person - 1;
  while (id % SPREAD !== 0) id += people;
  return id / SPREAD;
}

/** Fills the tables with generated rows. The units form one tree with eight children to a unit. */
export async function seed(dataSource: DataSource, size: number): Promise<void> {
  const { accounts, units, people } = countsOf(size);
  const fill = (table: string, count: number, columns: Record<string, string>) =>
    dataSource.query(
      `WITH RECURSIVE series(i) AS (SELECT CAST(1 AS bigint) UNION ALL
         SELECT i + 1 FROM series WHERE i < ${count})
       INSERT INTO ${table} ("${Object.keys(columns).join('", "')}")
       SELECT ${Object.values(columns).join(', ')} FROM series`,
    );
  const tenant = `i % ${TENANTS}`;
  // One row in seven points into another tenant, so a join's rule has something to hide.
  const stray = 'CASE WHEN i % 7 = 0 THEN 1 ELSE 0 END';

  await withoutIndexes(dataSource, async () => {
    await fill('account', accounts, { id: 'i', tenant, name: "'Account ' || i" });
    await fill('contact', size, {
      id: 'i',
      tenant,
      name: "'Contact ' || i",
      accountId: `(i - 1 + ${stray}) % ${accounts} + 1`,
      referrerId: `CASE WHEN i > ${TENANTS} THEN i - ${TENANTS} + ${stray} END`,
    });
    await fill('ticket', size, {
      id: 'i',
      title: "'Ticket ' || i",
      accountId: `i * ${SPREAD} % ${accounts} + 1`,
    });
    await fill('organization', 2, { id: 'i' });
    await fill('unit', units, {
      id: 'i',
      parentId: 'CASE WHEN i > 1 THEN (i + 6) / 8 END',
      organizationId: '1',
    });
    await fill('person', people, { id: 'i', organizationId: '1' });
    await fill('membership', people, { personId: 'i', unitId: `(i - 1) % ${units} + 1` });
    await fill('deal', size, {
      id: 'i',
      title: "'Deal ' || i",
      ownerId: `i * ${SPREAD} % ${people} + 1`,
      organizationId: 'CASE WHEN i % 13 = 0 THEN 2 ELSE 1 END',
    });
  });
  await dataSource.query(dataSource.options.type === 'postgres' ? 'VACUUM ANALYZE' : 'ANALYZE');
}

/** Building indexes and checking foreign keys afterwards is several times faster. */
async function withoutIndexes(dataSource: DataSource, load: () => Promise<void>): Promise<void> {
  const runner = dataSource.createQueryRunner();
  const isPostgres = dataSource.options.type === 'postgres';
  const tables = await runner.getTables(dataSource.entityMetadatas.map((one) => one.tablePath));
  const saved = tables.map((table) => ({
    table,
    indices: [...table.indices],
    foreignKeys: isPostgres ? [...table.foreignKeys] : [],
  }));
  for (const { table, indices, foreignKeys } of saved) {
    for (const key of foreignKeys) await runner.dropForeignKey(table, key);
    for (const index of indices) await runner.dropIndex(table, index);
  }
  await load();
  for (const { table, indices, foreignKeys } of saved) {
    for (const index of indices) await runner.createIndex(table, index);
    for (const key of foreignKeys) await runner.createForeignKey(table, key);
  }
  await runner.release();
}
