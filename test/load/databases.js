// The two forms of database under the load. `env` points an instance of the example at it.
import { randomBytes } from 'node:crypto';
import {
  query,
  startPgbouncer,
  startPostgres,
  startReplica,
  withClient,
} from '../../scripts/support/servers/postgres.js';
import { waitUntil } from '../../scripts/support/servers/server.js';

async function cutConnections(serverUrl, database) {
  const sql = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = $1 AND backend_type = 'client backend' AND pid <> pg_backend_pid()`;
  return (await query(serverUrl, sql, [database])).rowCount;
}

/** A new database, which is the only one whose connections are ever cut. */
export async function createDatabase(serverUrl) {
  const name = `acl_load_${randomBytes(6).toString('hex')}`;
  const url = Object.assign(new URL(serverUrl), { pathname: `/${name}` }).href;
  await query(serverUrl, `CREATE DATABASE ${name}`);
  return {
    title: 'one database',
    env: { DATABASE_URL: url },
    use: (work) => withClient(url, work),
    cutConnections: () => cutConnections(serverUrl, name),
    drop: () => query(serverUrl, `DROP DATABASE ${name} WITH (FORCE)`),
  };
}

/** A new primary and its streaming replica, each behind a pgbouncer. */
export async function createCluster() {
  const primary = await startPostgres();
  const replica = await startReplica(primary);
  const pools = [await startPgbouncer(primary), await startPgbouncer(replica)];
  const valueOn = async ({ url }, sql, values) =>
    (await query(url, `SELECT ${sql} AS value`, values)).rows[0].value;

  return {
    title: 'a primary and a replica behind pgbouncer',
    env: { DATABASE_URL: pools[0].url, REPLICA_URL: pools[1].url },
    use: (work) => withClient(primary.url, work),
    cutConnections: async () =>
      (await cutConnections(primary.url, 'postgres')) +
      (await cutConnections(replica.url, 'postgres')),
    async drop() {
      for (const server of [...pools, replica, primary]) await server.stop();
    },
    replica: {
      async pause() {
        await valueOn(replica, 'pg_wal_replay_pause()');
        const isPaused = () => valueOn(replica, "pg_get_wal_replay_pause_state() = 'paused'");
        await waitUntil('the replica has paused', isPaused);
      },
      async catchUp() {
        await valueOn(replica, 'pg_wal_replay_resume()');
        const position = await valueOn(primary, 'pg_switch_wal()');
        const isThere = () => valueOn(replica, 'pg_last_wal_replay_lsn() >= $1', [position]);
        await waitUntil('the replica has caught up', isThere);
      },
    },
  };
}
