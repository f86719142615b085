import type { DataSource, QueryRunner, Table, TableForeignKey } from 'typeorm';
import type { BenchUser } from './app.js';

const TENANTS = 100;
/** A prime that scatters rows over their accounts and owners. */
const SPREAD = 7919;
const ROLES = ['manager'];

/** The tenant `n` has one in `n` of the shops and their sales, as one of `n` equal tenants would. */
export const SHARES = [2, 5, 20, 100];

/**
 * `size` is the number of deals: 1,000,000 make 150,000 units and 200,000 people. The tables with
 * a tenant have a tenth as many rows.
 */
export function countsOf(
  size: number,
): Record<'rows' | 'accounts' | 'shops' | 'units' | 'people', number> {
  const rows = Math.max(size / 10, 10_000);
  const [units, people] = [(size * 15) / 100, size / 5];
  return { rows, accounts: rows / 10, shops: rows / 50, units, people };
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

/** SQL with names in double quotes, as a type of database needs it. */
export function quoted(sql: string, type: string): string {
  return type === 'mariadb' ? sql.replaceAll('"', '`') : sql;
}

/** Fills the tables with generated rows. The units form one tree with eight children to a unit. */
export async function seed(dataSource: DataSource, size: number): Promise<void> {
  const { rows, accounts, shops, units, people } = countsOf(size);
  const { type } = dataSource.options;
  const fill = (table: string, count: number, columns: Record<string, string>) => {
    const names = `"${Object.keys(columns).join('", "')}"`;
    const values = Object.values(columns).join(', ');
    const sql = `INSERT INTO ${table} (${names}) SELECT ${values} FROM (${series(count, type)}) series`;
    return dataSource.query(quoted(sql, type));
  };
  const named = (word: string) => `CONCAT('${word} ', i)`;
  const tenant = `i % ${TENANTS}`;
  // One row in seven points into another tenant, so a join's rule has something to hide.
  const stray = 'CASE WHEN i % 7 = 0 THEN 1 ELSE 0 END';
  const shop = `(i * ${SPREAD} % ${shops} + 1)`;

  await withoutIndexes(dataSource, async () => {
    await fill('account', accounts, { id: 'i', tenant, name: named('Account') });
    await fill('contact', rows, {
      id: 'i',
      tenant,
      name: named('Contact'),
      accountId: `(i - 1 + ${stray}) % ${accounts} + 1`,
      referrerId: `CASE WHEN i > ${TENANTS} THEN i - ${TENANTS} + ${stray} END`,
    });
    await fill('ticket', rows, {
      id: 'i',
      title: named('Ticket'),
      accountId: `i * ${SPREAD} % ${accounts} + 1`,
    });
    await fill('shop', shops, { id: 'i', tenant: tenantOfShop('i'), name: named('Shop') });
    await fill('sale', rows, {
      id: 'i',
      tenant: tenantOfShop(`(${shop} + ${stray})`),
      title: named('Sale'),
      shopId: shop,
    });
    await fill('refund', rows / 2, { id: 'i', saleId: `i * ${SPREAD} % ${rows} + 1` });
    await fill('organization', 2, { id: 'i' });
    await fill('unit', units, {
      id: 'i',
      parentId: 'CASE WHEN i > 1 THEN (i + 6 - (i + 6) % 8) / 8 END',
      organizationId: '1',
    });
    await fill('person', people, { id: 'i', organizationId: '1' });
    await fill('membership', people, { personId: 'i', unitId: `(i - 1) % ${units} + 1` });
    await fill('deal', size, {
      id: 'i',
      title: named('Deal'),
      ownerId: `i * ${SPREAD} % ${people} + 1`,
      organizationId: 'CASE WHEN i % 13 = 0 THEN 2 ELSE 1 END',
    });
  });
  for (const { tableName } of dataSource.entityMetadatas) {
    const command = { postgres: 'VACUUM ANALYZE', mariadb: 'ANALYZE TABLE' }[type as string];
    await dataSource.query(`${command ?? 'ANALYZE'} ${tableName}`);
  }
}

function series(count: number, type: string): string {
  if (type === 'mariadb') return `SELECT seq AS i FROM seq_1_to_${count}`;
  return (
    'WITH RECURSIVE numbers(i) AS (SELECT CAST(1 AS bigint) UNION ALL ' +
    `SELECT i + 1 FROM numbers WHERE i < ${count}) SELECT i FROM numbers`
  );
}

/** Deals each hundred shops out by `SHARES`, scattered. Those left over have a tenant each. */
function tenantOfShop(id: string): string {
  const place = `${id} * 37 % 100`;
  let dealt = 0;
  const cases = SHARES.map((share) => `WHEN ${place} < ${(dealt += 100 / share)} THEN ${share}`);
  return `CASE ${cases.join(' ')} ELSE 100 + ${place} END`;
}

/** Building indexes and checking foreign keys afterwards is several times faster. */
async function withoutIndexes(dataSource: DataSource, load: () => Promise<void>): Promise<void> {
  const runner = dataSource.createQueryRunner();
  const isServer = dataSource.options.type !== 'sqljs';
  const tables = await runner.getTables(dataSource.entityMetadatas.map((one) => one.tablePath));
  const saved = tables.map((table) => ({
    table,
    indices: [...table.indices],
    foreignKeys: isServer ? [...table.foreignKeys] : [],
  }));
  for (const { table, indices, foreignKeys } of saved) {
    for (const key of foreignKeys) await runner.dropForeignKey(table, key);
    for (const index of indices) await runner.dropIndex(table, index);
  }
  await load();
  for (const { table, indices, foreignKeys } of saved) {
    for (const index of indices) await runner.createIndex(table, index);
    await withForeignKeys(runner, table, foreignKeys, dataSource.options.type === 'mariadb');
  }
  await runner.release();
}

/** `isCopied`: to check a new key the database would copy the whole table, as MariaDB does. */
async function withForeignKeys(
  runner: QueryRunner,
  table: Table,
  keys: TableForeignKey[],
  isCopied: boolean,
): Promise<void> {
  if (isCopied) await runner.query('SET foreign_key_checks = 0');
  for (const key of keys) await runner.createForeignKey(table, key);
  if (isCopied) await runner.query('SET foreign_key_checks = 1');
}
