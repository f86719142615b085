// Runs the database suites on each leg of legs.js, and names the legs that failed.
// Usage: npm run test:deploy -- [legs; all by default] [--quick] [--suites <pattern of paths>]
import { parseArgs } from 'node:util';
import { withDatabases } from '../../scripts/support/servers/databases.js';
import { exitOnSignals } from '../../scripts/support/servers/server.js';
import { jestPasses } from '../../scripts/support/tools.js';
import { install } from './install.js';
import { LEGS } from './legs.js';

/** These never open a database of the leg's choosing. */
const NOT_ABOUT_DATABASES = ['/libs/', '/test/docs/', '/scanner-work'];

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    quick: { type: 'boolean' },
    suites: { type: 'string' },
    'install-only': { type: 'boolean' },
  },
});
const names = positionals.length > 0 ? positionals : Object.keys(LEGS);
for (const name of names) {
  if (Object.hasOwn(LEGS, name)) continue;
  console.error(`There is no leg "${name}". There are ${Object.keys(LEGS).join(', ')}.`);
  process.exit(2);
}

exitOnSignals();
const outcomes = [];
for (const name of names) {
  console.log(`\n--- ${name}`);
  const passed = await runLeg(name, LEGS[name]).catch((error) => console.error(error));
  outcomes.push(`${passed ? 'ok    ' : 'FAILED'} ${name}`);
  if (!passed) process.exitCode = 1;
}
console.log(`\n${outcomes.join('\n')}`);

async function runLeg(name, leg) {
  const folder = leg.packages && install(name, leg.packages);
  if (values['install-only']) return true;

  const { databases = leg.databases, suites } = values.quick ? leg.quick : {};
  const chosen = values.suites ? [values.suites] : suites;
  const left = leg.packages?.typeorm ? [] : NOT_ABOUT_DATABASES;
  const selection = chosen
    ? ['test/deploy/leg.spec', ...chosen]
    : left.map((pattern) => `--testPathIgnorePatterns=${pattern}`);

  return withDatabases(databases, leg.servers?.(folder) ?? {}, (env) =>
    jestPasses(name, ['--maxWorkers=100%', ...selection], {
      // The drawn writes are shared among the databases. One database keeps to its usual share.
      ...(values.quick && { WRITE_CASES: `${160 * databases.length}` }),
      ...env,
      TYPEORM: undefined,
      ...leg.env,
      PACKAGES_FROM: folder,
      LEG_EXPECTS: JSON.stringify(leg.expect),
    }),
  );
}
