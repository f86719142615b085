// Runs a command with POSTGRES_URL and MARIADB_URL set. Where one is not, a throwaway server starts.
// Usage: node scripts/with-databases.js <command> [its arguments]
import { withDatabases } from './support/servers/databases.js';
import { exitOnSignals } from './support/servers/server.js';
import { succeeds } from './support/tools.js';

const [command, ...args] = process.argv.slice(2);
if (!command) throw new Error('Usage: node scripts/with-databases.js <command> [its arguments]');

exitOnSignals();
const all = ['sqlite', 'postgres', 'mariadb'];
const passed = await withDatabases(all, {}, (env) => succeeds(command, args, { env }));
process.exitCode = passed ? 0 : 1;
