// Two instances of the example on one PostgreSQL database, asked by 100 users at once.
// With --replica it starts a primary, a streaming replica and pgbouncer for them.
// Usage: npm run test:load -- [--replica] [--requests 30000] [--seconds 600]
import { equal, ok } from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { parseArgs } from 'node:util';
import { compileApp } from '../../scripts/support/compile-app.js';
import { startInstance } from './instance.js';
import { emailBy, nextRequest } from './requests.js';
import { createCluster, createDatabase } from './databases.js';
import {
  createWorld,
  insertWorld,
  laggingView,
  reorganized,
  seeded,
  storeReorganized,
  viewOf,
} from './world.js';

/** A request under way when the connections are cut, or sent this soon after, may fail. */
const GRACE_MS = 1000;

const { requests, seconds, replica } = readOptions();
const world = createWorld();
const viewsOf = (world) => world.users.map((user) => viewOf(world, user));
const views = viewsOf(world);
const entry = compileApp('example-api');

const stop = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => stop.abort(new Error('Interrupted.')));
}
setTimeout(() => stop.abort(new Error(`Not done in ${seconds} s.`)), seconds * 1000).unref();

const database = await (replica ? createCluster() : createDatabase(process.env.POSTGRES_URL));
const env = { ...database.env, JWT_SECRET: randomBytes(32).toString('hex') };
const instances = [startInstance(entry, env), startInstance(entry, env)];
try {
  const urls = await Promise.all(instances.map(({ url }) => url));
  await database.use((client) => insertWorld(client, world));
  await database.replica?.catchUp();
  const clients = await Promise.all(world.users.map((user) => signIn(user, urls)));
  console.log(
    `${clients.length} users, 2 instances, ${world.contacts.length} contacts, ${database.title}`,
  );

  const share = replica ? requests / 2 : requests;
  await phase('Steady', clients, share * 0.5);
  await phase('Connections cut', clients, share * 0.2, { cutsConnections: true });
  await phase('Afterwards', clients, share * 0.3);
  await assertOnlyAllowedEdits(views);
  if (replica) await lagBehind(clients, share);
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
      replica: { type: 'boolean', default: false },
      requests: { type: 'string', default: '30000' },
      seconds: { type: 'string', default: '600' },
    },
  });
  const [requests, seconds] = [values.requests, values.seconds].map(Number);
  ok(requests >= 1000 && requests <= 1e6, '--requests must be from 1000 to 1000000.');
  ok(seconds >= 1 && seconds <= 3600, '--seconds must be from 1 to 3600.');
  ok(
    values.replica || process.env.POSTGRES_URL,
    'Set POSTGRES_URL to a server on which databases can be created.',
  );
  return { requests, seconds, replica: values.replica };
}

async function send(url, { method = 'GET', path, body }, token) {
  stop.signal.throwIfAborted();
  const response = await fetch(url + path, {
    method,
    // On a busy machine the server may close an idle connection just as it is used again.
    headers: {
      connection: 'close',
      'content-type': 'application/json',
      authorization: `Bearer ${token}`,
    },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(60_000),
  });
  return { status: response.status, body: await response.json() };
}

async function signIn(user, urls) {
  const random = seeded(Math.imul(user.id, 2654435761));
  const anyUrl = () => urls[random(urls.length)];
  const body = { username: user.username, password: 'demo' };
  const login = await send(anyUrl(), { method: 'POST', path: '/auth/login', body });
  equal(login.status, 200);
  return { random, send: (request) => send(anyUrl(), request, login.body.accessToken) };
}

/** Rights move on the primary while the replica stands still. Reads may lag; writes may not. */
async function lagBehind(clients, count) {
  const changed = reorganized(world);
  const written = viewsOf(changed);
  await database.replica.catchUp();
  await database.replica.pause();
  await database.use((client) => storeReorganized(client, changed));

  const read = views.map((view, index) => laggingView(view, written[index]));
  const disputed = await phase('Replica behind', clients, count * 0.7, { read, written });
  const allowed = disputed.filter((status) => status === 200).length;
  ok(allowed > 0 && allowed < disputed.length, 'Too few edits told the primary from the replica.');
  console.log(
    `The primary refused ${disputed.length - allowed} edits that the replica would have allowed, ` +
      `and allowed ${allowed} that it would have refused.`,
  );

  await database.replica.catchUp();
  await phase('Replica caught up', clients, count * 0.3, { read: written });
  await assertOnlyAllowedEdits(written);
}

/** Each user sends one request after another. A wrong answer ends the run. */
async function phase(
  title,
  clients,
  count,
  { cutsConnections, read = views, written = read } = {},
) {
  const started = performance.now();
  const times = [];
  const disputed = [];
  let [sent, interrupted, graceEnds, cut] = [0, 0, 0, undefined];

  async function cutConnections() {
    graceEnds = Infinity;
    cut = await database.cutConnections();
    ok(cut > 0, 'There was no connection to cut.');
    graceEnds = performance.now() + GRACE_MS;
  }

  async function work({ random, send }, index) {
    const own = { read: read[index], written: written[index] };
    while (sent < count) {
      if (++sent === Math.ceil(count * 0.6) && cutsConnections) await cutConnections();
      const request = nextRequest(world, own, random);
      const sentAt = performance.now();
      const { status, body } = await send(request);
      times.push(performance.now() - sentAt);
      if (status >= 500 && sentAt < graceEnds) interrupted++;
      else checkAnswer(own.read, request, status, body);
      if (request.isDisputed) disputed.push(status);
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
  return disputed;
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

async function assertOnlyAllowedEdits(views) {
  const sql = "SELECT id, email FROM crm_contact WHERE email LIKE 'edited-by-%'";
  const { rows } = await database.use((client) => client.query(sql));
  ok(rows.length > 0, 'No edit reached the database.');
  for (const { id, email } of rows) {
    const { user, byId } = views.find((view) => emailBy(view.user) === email);
    ok(byId.get(id)?.permissions.EDIT, `${user.username} changed contact ${id} without EDIT.`);
  }
  console.log(`${rows.length} contacts were edited, each by a user who may.`);
}
