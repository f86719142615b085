import { cpSync, existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { findProgram, startServer } from './server.js';

const DEBIAN = '/usr/lib/postgresql';

/** The data is thrown away, so nothing waits for the disk. */
const SETTINGS = [
  'listen_addresses=127.0.0.1',
  'unix_socket_directories=',
  'max_connections=200',
  'fsync=off',
  'synchronous_commit=off',
  'full_page_writes=off',
];

export async function withClient(connectionString, work) {
  const client = new pg.Client({ connectionString, connectionTimeoutMillis: 30_000 });
  await client.connect();
  return work(client).finally(() => client.end());
}

export const query = (url, sql, values) => withClient(url, (client) => client.query(sql, values));

/** A new server: the newest one installed, or the one whose bin, lib and share are in `home`. */
export function startPostgres({ home } = {}) {
  return startServer('PostgreSQL', async ({ folder, port, run }) => {
    // The server's account may not be able to read the checkout.
    if (home) cpSync(home, join(folder, 'home'), { recursive: true, verbatimSymlinks: true });
    const bin = home ? [join(folder, 'home/bin')] : installedFolders();
    const cluster = ['--username=postgres', '--auth=trust', '--encoding=UTF8', '--locale=C.UTF-8'];
    await run(findProgram('initdb', bin), ['--pgdata=data', '--no-sync', ...cluster]);
    return postgresOn(port, bin);
  });
}

/** A streaming replica of a server that `startPostgres` started. */
export function startReplica(primary) {
  return startServer('The replica', async ({ port, run }) => {
    const bin = installedFolders();
    const copy = [`--dbname=${primary.url}`, '--checkpoint=fast', '--write-recovery-conf'];
    await run(findProgram('pg_basebackup', bin), ['--pgdata=data', '--no-sync', ...copy]);
    return postgresOn(port, bin, ['hot_standby_feedback=on']);
  });
}

/** pgbouncer in transaction mode, with so few connections that its clients must share them. */
export function startPgbouncer(server) {
  return startServer('pgbouncer', async ({ folder, port }) => {
    const settings = [
      '[databases]',
      `* = host=127.0.0.1 port=${new URL(server.url).port}`,
      '[pgbouncer]',
      'listen_addr = 127.0.0.1',
      `listen_port = ${port}`,
      'unix_socket_dir =',
      'auth_type = trust',
      'auth_file = users.txt',
      'pool_mode = transaction',
      'default_pool_size = 5',
      'server_round_robin = 1',
    ];
    writeFileSync(join(folder, 'pgbouncer.ini'), settings.join('\n') + '\n', { mode: 0o644 });
    writeFileSync(join(folder, 'users.txt'), '"postgres" ""\n', { mode: 0o644 });
    return { command: findProgram('pgbouncer'), args: ['pgbouncer.ini'], ...reachedAt(port) };
  });
}

function postgresOn(port, bin, more = []) {
  const settings = [...SETTINGS, ...more, `port=${port}`].flatMap((setting) => ['-c', setting]);
  const args = ['-D', 'data', ...settings];
  return { command: findProgram('postgres', bin), args, ...reachedAt(port) };
}

function reachedAt(port) {
  const url = `postgres://postgres@127.0.0.1:${port}/postgres`;
  return { url, ping: () => query(url, 'SELECT 1'), stopSignal: 'SIGQUIT' };
}

function installedFolders() {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN) : [];
  return versions.sort((a, b) => b - a).map((version) => join(DEBIAN, version, 'bin'));
}
