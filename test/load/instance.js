import { spawn } from 'node:child_process';
import { once } from 'node:events';

const START_LIMIT_MS = 120_000;

/** Runs the example as a process of its own, on a free port of loopback. */
export function startInstance(entry, env) {
  const own = { DATABASE_URL: '', REPLICA_URL: '', ...env, PORT: '0' };
  const child = spawn(process.execPath, [entry], { env: { ...process.env, ...own } });
  const closed = once(child, 'close');
  let log = '';
  const url = new Promise((resolve, reject) => {
    const fail = () => reject(new Error(`The example did not start:\n${log}`));
    const read = (text) => {
      log = (log + text).slice(-4000);
      const match = /demo CRM at (http:\/\/127\.0\.0\.1:\d+)\/\n/.exec(log);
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
