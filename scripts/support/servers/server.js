// What the throwaway servers share. Each has a new folder and a free port of loopback.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

const WAIT_LIMIT_MS = 120_000;

/** The servers refuse to run as root, so root runs them as `nobody`. */
const ACCOUNT = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {};

/** The path of a program in one of the folders, or else on the PATH. */
export function findProgram(name, folders = []) {
  const path = [...folders, ...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
    .map((folder) => join(folder, name))
    .find(existsSync);
  if (!path) throw new Error(`The program ${name} was not found. Install it, or add it to PATH.`);
  return path;
}

/** Asks until the answer is true. An error counts as "not yet". */
export async function waitUntil(what, isDone, signal) {
  let cause;
  for (const end = Date.now() + WAIT_LIMIT_MS; Date.now() < end; await sleep(100)) {
    signal?.throwIfAborted();
    try {
      if (await isDone()) return;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`Gave up waiting until ${what}.`, { cause });
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/**
 * `prepare({ folder, port, run })` fills the folder, and returns the server's `command` and `args`,
 * its `url`, `ping`, which rejects until it is up, and the `stopSignal` that ends it at once.
 */
export async function startServer(name, prepare) {
  const folder = mkdtempSync(join(tmpdir(), 'nestjs-access-rules-server-'));
  if (ACCOUNT.uid) chownSync(folder, ACCOUNT.uid, ACCOUNT.gid);
  const options = { ...ACCOUNT, cwd: folder };
  const run = (command, args) => promisify(execFile)(command, args, options);

  let [kill, closed, log] = [() => {}, undefined, ''];
  const remove = () => rmSync(folder, { recursive: true, force: true, maxRetries: 10 });
  const abandon = () => {
    kill();
    remove();
  };
  const stop = async () => {
    process.off('exit', abandon);
    kill();
    await closed;
    remove();
  };
  process.on('exit', abandon);

  try {
    const plan = await prepare({ folder, port: await freePort(), run });
    const child = spawn(plan.command, plan.args, options);
    const ended = new AbortController();
    kill = () => child.kill(plan.stopSignal);
    closed = once(child, 'close')
      .catch((error) => (log += error.message))
      .then(() => ended.abort(new Error('It ended by itself.')));
    for (const output of [child.stdout, child.stderr]) {
      output.on('data', (text) => (log = (log + text).slice(-4000)));
    }
    await waitUntil('it answers', () => plan.ping().then(() => true), ended.signal);
    return { url: plan.url, stop };
  } catch (cause) {
    await stop();
    throw new Error(`${name} did not start. ${cause.message}\n${log}`, { cause });
  }
}

/** Lets a signal end the process in the ordinary way, which stops its servers. */
export function exitOnSignals() {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.once(signal, () => process.exit(1));
}
