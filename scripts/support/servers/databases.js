import { startMariadb } from './mariadb.js';
import { startPostgres } from './postgres.js';

const SERVERS = {
  postgres: { variable: 'POSTGRES_URL', start: startPostgres },
  mariadb: { variable: 'MARIADB_URL', start: startMariadb },
};

/**
 * Runs `work` with an environment that names a server for each of the databases, and for no other.
 * One that is named already is used as it is, unless `options` asks something of that server.
 */
export async function withDatabases(names, options, work) {
  const env = { ...process.env, DATABASES: names.join(',') };
  const started = [];
  try {
    for (const [name, { variable, start }] of Object.entries(SERVERS)) {
      if (!names.includes(name)) delete env[variable];
      else if (options[name] || !env[variable]) {
        started.push(await start(options[name]));
        env[variable] = started.at(-1).url;
      }
    }
    return await work(env);
  } finally {
    for (const server of started) await server.stop();
  }
}
