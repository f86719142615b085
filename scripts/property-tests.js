// The long runs of the property tests.
// Usage: npm run test:property -- [cases of each run] [seed] [reads, writes or fields; all by default]
import { jestPasses } from './support/tools.js';

const servers = ['POSTGRES_URL', 'MARIADB_URL'].filter((name) => process.env[name]);
const databases = 1 + servers.length;

/** Each run shares its cases evenly among the databases. Row security counts as one more. */
const RUNS = {
  reads: {
    suites: ['test/property/(?!scanner-)'],
    env: (cases, seed) => ({
      PROPERTY_CASES: Math.ceil(cases / (databases + (process.env.POSTGRES_URL ? 1 : 0))),
      PROPERTY_SEED: seed,
    }),
  },
  writes: {
    suites: ['test/write-oracle/drawn'],
    env: (cases, seed) => ({ WRITE_CASES: cases, WRITE_SEED: seed }),
  },
  fields: {
    suites: ['test/fields/hidden-values'],
    env: (cases, seed) => ({ PROPERTY_CASES: Math.ceil(cases / databases), PROPERTY_SEED: seed }),
  },
};

const args = process.argv.slice(2);
const chosen = args.filter((arg) => Object.hasOwn(RUNS, arg));
const [cases = 20_000, seed = 1, ...rest] = args.filter((arg) => !chosen.includes(arg)).map(Number);
if (!Number.isInteger(cases) || cases < 1 || !Number.isInteger(seed) || rest.length > 0) {
  const runs = Object.keys(RUNS).join('|');
  console.error(`Usage: npm run test:property -- [cases] [seed] [${runs}], with whole numbers.`);
  process.exit(2);
}
if (databases < 3) console.warn('Set POSTGRES_URL and MARIADB_URL to cover all three databases.');

for (const name of chosen.length > 0 ? chosen : Object.keys(RUNS)) {
  const { suites, env } = RUNS[name];
  const variables = { ...process.env, ...env(cases, seed) };
  if (!(await jestPasses(name, ['--maxWorkers=2', ...suites], variables))) process.exitCode = 1;
}
