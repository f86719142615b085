import type { DataSource, EntityManager } from 'typeorm';
import type { BenchUser } from './app.js';
import { ownersBelow } from './scenarios/deep-sql.js';

const setting = (name: string): string => `(SELECT current_setting('app.${name}')::int)`;
const OF_TENANT = `tenant = ${setting('tenant')}`;

/** The benchmark's rules as PostgreSQL's policies. */
const POLICIES = {
  account: OF_TENANT,
  contact: OF_TENANT,
  ticket: 'EXISTS (SELECT 1 FROM account WHERE account.id = "accountId")',
  shop: OF_TENANT,
  sale: `${OF_TENANT} AND EXISTS (SELECT 1 FROM shop WHERE shop.id = "shopId")`,
  refund: 'EXISTS (SELECT 1 FROM sale WHERE sale.id = "saleId")',
  deal:
    `"organizationId" = ${setting('organization')} ` +
    `AND "ownerId" = ANY(ARRAY(${ownersBelow(setting('person'), true)}))`,
};

export async function addPolicies(dataSource: DataSource, role: string): Promise<void> {
  await dataSource.query(`GRANT ALL ON ALL TABLES IN SCHEMA public TO ${role}`);
  for (const [table, policy] of Object.entries(POLICIES)) {
    await dataSource.query(`ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY`);
    await dataSource.query(`CREATE POLICY visible ON ${table} USING (${policy})`);
  }
}

/** Runs `work` in a transaction that names the user, as a pooled connection requires. */
export function securedBy(restricted: DataSource) {
  return <T>(user: BenchUser, work: (manager: EntityManager) => T): Promise<T> =>
    restricted.transaction(async (manager) => {
      await manager.query(
        `SELECT set_config('app.tenant', $1, true), set_config('app.person', $2, true),
           set_config('app.organization', $3, true)`,
        [user.tenant, user.id, user.organizationId],
      );
      return work(manager);
    });
}
