// The long run of the property tests. Usage: npm run test:property -- [cases] [seed]
import { spawnSync } from 'node:child_process';

const [cases = 20_000, seed = 1] = process.argv.slice(2).map(Number);
if (!Number.isInteger(cases) || cases < 1 || !Number.isInteger(seed)) {
  console.error('Usage: npm run test:property -- [cases] [seed], both whole numbers.');
  process.exit(2);
}

// The cases are shared evenly: a copy on each database, and row security on PostgreSQL.
const targets = 1 + (process.env.POSTGRES_URL ? 2 : 0) + (process.env.MARIADB_URL ? 1 : 0);
if (targets < 4) console.warn('Set POSTGRES_URL and MARIADB_URL to cover all three databases.');

const { status } = spawnSync(
  'npm test -- test/property/deleted-rows test/property/row-security --maxWorkers=2',
  {
    cwd: new URL('..', import.meta.url),
    env: {
      ...process.env,
      PROPERTY_CASES: `${Math.ceil(cases / targets)}`,
      PROPERTY_SEED: `${seed}`,
    },
    shell: true,
    stdio: 'inherit',
  },
);
process.exit(status ?? 1);
