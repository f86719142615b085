import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import pg from 'pg';

const START_LIMIT_MS = 120_000;

/** A new database, which is the only one whose connections are ever cut. */
export async function createDatabase(serverUrl) {
  const name = `acl_load_${randomBytes(6).toString('hex')}`;
  const url = Object.assign(new URL(serverUrl), { pathname: `/${name}` }).href;
  const connected = async (connectionString, work) => {
    const client = new pg.Client({ connectionString });
    await client.connect();
    return work(client).finally(() => client.end());
  };
  const admin = (sql, values) => connected(serverUrl, (client) => client.query(sql, values));

  await admin(`CREATE DATABASE ${name}`);
  return {
    url,
    use: (work) => connected(url, work),
    async cutConnections() {
      const sql = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE datname = $1 AND backend_type = 'client backend'`;
      return (await admin(sql, [name])).rowCount;
    },
    drop: () => admin(`DROP DATABASE ${name} WITH (FORCE)`),
  };
}

/** Runs the example as a process of its own, on a free port of loopback. */
export function startInstance(entry, env) {
  const child = spawn(process.execPath, [entry], { env: { ...process.env, ...env, PORT: '0' } });
  const closed = once(child, 'close');
  let log = '';
  const url = new Promise((resolve, reject) => {
    const fail = () => reject(new Error(`The example did not start:\n${log}`));
    const read = (text) => {
      log = (log + text).slice(-4000);
      const match = /is at (http:\/\/127\.0\.0\.1:\d+)\/docs/.exec(log);
      if (match) resolve(match[1]);
    };
    child.stdout.on('data', read);
    child.stderr.on('data', read);
    closed.then(fail, reject);
    setTimeout(fail, START_LIMIT_MS).unref();
  });
  return {
    url,
    log: () => log,
    stop() {
      child.kill('SIGKILL');
      return closed;
    },
  };
}
