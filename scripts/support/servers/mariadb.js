import { join } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { findProgram, startServer } from './server.js';

/** The data is thrown away, so nothing waits for the disk. */
const SETTINGS = [
  '--character-set-server=utf8mb4',
  '--collation-server=utf8mb4_general_ci',
  '--debug-no-sync',
  '--innodb-doublewrite=0',
  '--innodb-file-per-table=0',
  '--innodb-flush-log-at-trx-commit=0',
  '--innodb-flush-method=nosync',
];

/** A new server. `settings` are further options of mariadbd. */
export function startMariadb({ settings = [] } = {}) {
  return startServer('MariaDB', async ({ folder, port, run }) => {
    const common = ['--no-defaults', `--datadir=${join(folder, 'data')}`, ...SETTINGS];
    const accounts = '--auth-root-authentication-method=normal';
    await run(findProgram('mariadb-install-db'), [...common, accounts]);

    const address = ['--bind-address=127.0.0.1', `--port=${port}`, `--socket=${folder}/socket`];
    const url = `mysql://root@127.0.0.1:${port}/test`;
    return {
      command: findProgram('mariadbd'),
      args: [...common, ...address, ...settings],
      url,
      ping: async () => (await createConnection(url)).end(),
      stopSignal: 'SIGKILL',
    };
  });
}
