// Two instances of the example on one PostgreSQL database, asked by 100 users at once.
// Usage: npm run test:load -- [--requests 30000] [--seconds 600]
import { equal, ok } from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { parseArgs } from 'node:util';
import { compileApp } from '../../scripts/support/compile-app.js';
import { emailBy, nextRequest } from './requests.js';
import { createDatabase, startInstance } from './servers.js';
import { createWorld, insertWorld, seeded, viewOf } from './world.js';

/** A request under way when the connections are cut, or sent this soon after, may fail. */
const GRACE_MS = 1000;

const { requests, seconds } = readOptions();
const world = createWorld();
const views = world.users.map((user) => viewOf(world, user));
const entry = compileApp('example-api');

const stop = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => stop.abort(new Error('Interrupted.')));
}
setTimeout(() => stop.abort(new Error(`Not done in ${seconds} s.`)), seconds * 1000).unref();

const database = await createDatabase(process.env.POSTGRES_URL);
const env = { DATABASE_URL: database.url, JWT_SECRET: randomBytes(32).toString('hex') };
const instances = [startInstance(entry, env), startInstance(entry, env)];
try {
  const urls = await Promise.all(instances.map(({ url }) => url));
  await database.use((client) => insertWorld(client, world));
  const clients = await Promise.all(views.map((view) => signIn(view, urls)));
  console.log(`${clients.length} users, 2 instances, ${world.contacts.length} contacts`);

  await phase('Steady', clients, requests * 0.5);
  await phase('Connections cut', clients, requests * 0.2, true);
  await phase('Afterwards', clients, requests * 0.3);
  await assertOnlyAllowedEdits();
} catch (error) {
  for (const { log } of instances) console.error(`An instance's last output:\n${log()}`);
  console.error(error);
  process.exitCode = 1;
} finally {
  stop.abort();
  await Promise.all(instances.map((instance) => instance.stop()));
  await database.drop();
}

function readOptions() {
  const { values } = parseArgs({
    options: {
      requests: { type: 'string', default: '30000' },
      seconds: { type: 'string', default: '600' },
    },
  });
  const [requests, seconds] = [values.requests, values.seconds].map(Number);
  ok(requests >= 1000 && requests <= 1e6, '--requests must be from 1000 to 1000000.');
  ok(seconds >= 1 && seconds <= 3600, '--seconds must be from 1 to 3600.');
  ok(process.env.POSTGRES_URL, 'Set POSTGRES_URL to a server on which databases can be created.');
  return { requests, seconds };
}

async function send(url, { method = 'GET', path, body }, token) {
  stop.signal.throwIfAborted();
  const response = await fetch(url + path, {
    method,
    headers: { 'content-type': 'application/json', authorization: `Bearer ${token}` },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(60_000),
  });
  return { status: response.status, body: await response.json() };
}

async function signIn(view, urls) {
  const random = seeded(Math.imul(view.user.id, 2654435761));
  const anyUrl = () => urls[random(urls.length)];
  const body = { username: view.user.username, password: 'demo' };
  const login = await send(anyUrl(), { method: 'POST', path: '/auth/login', body });
  equal(login.status, 200);
  return { view, random, send: (request) => send(anyUrl(), request, login.body.accessToken) };
}

/** Each user sends one request after another. A wrong answer ends the run. */
async function phase(title, clients, count, cutsConnections = false) {
  const started = performance.now();
  const times = [];
  let [sent, interrupted, graceEnds, cut] = [0, 0, 0, undefined];

  async function cutConnections() {
    graceEnds = Infinity;
    cut = await database.cutConnections();
    ok(cut > 0, 'There was no connection to cut.');
    graceEnds = performance.now() + GRACE_MS;
  }

  async function work({ view, random, send }) {
    while (sent < count) {
      if (++sent === Math.ceil(count * 0.6) && cutsConnections) await cutConnections();
      const request = nextRequest(world, view, random);
      const sentAt = performance.now();
      const { status, body } = await send(request);
      times.push(performance.now() - sentAt);
      if (status >= 500 && sentAt < graceEnds) interrupted++;
      else checkAnswer(view, request, status, body);
    }
  }

  await Promise.all(clients.map(work));
  const rate = Math.round((times.length / (performance.now() - started)) * 1000);
  times.sort((a, b) => a - b);
  const at = (share) => Math.round(times[Math.floor(times.length * share)]);
  console.log(
    `${title}: ${times.length - interrupted} right answers, ${interrupted} 5xx` +
      `${cut ? ` as ${cut} connections were cut` : ''}; ` +
      `${rate} a second, median ${at(0.5)} ms, 99th percentile ${at(0.99)} ms`,
  );
}

function checkAnswer({ user }, request, status, body) {
  try {
    equal(status, request.status);
    if (status === 200) request.check(body);
  } catch (cause) {
    const route = `${request.method ?? 'GET'} ${request.path}`;
    throw new Error(`Wrong answer to ${user.username} (${user.roles}) at ${route}`, { cause });
  }
}

async function assertOnlyAllowedEdits() {
  const sql = "SELECT id, email FROM crm_contact WHERE email LIKE 'edited-by-%'";
  const { rows } = await database.use((client) => client.query(sql));
  ok(rows.length > 0, 'No edit reached the database.');
  for (const { id, email } of rows) {
    const { user, byId } = views.find((view) => emailBy(view.user) === email);
    ok(byId.get(id)?.permissions.EDIT, `${user.username} changed contact ${id} without EDIT.`);
  }
  console.log(`${rows.length} contacts were edited, each by a user who may.`);
}
