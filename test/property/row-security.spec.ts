import { DataSource } from 'typeorm';
import { ENTITIES } from '../reads/support/entities.js';
import { makeRelationsOptional } from '../reads/support/tables.js';
import { DATABASES, openDatabase } from '../support/databases.js';
import { compareWithOracle, TIMEOUT, WITHOUT_JIT } from './compare.js';
import { policies, ROW_SECURITY } from './policies.js';

(DATABASES.includes('postgres') ? test : test.skip)(
  "a protected read equals the plain read under PostgreSQL's row security",
  async () => {
    const { dataSource, url, close } = await openDatabase('postgres', ENTITIES, WITHOUT_JIT);
    // A built-in role that may read every table, and is subject to its policies.
    const extra = { options: '-c role=pg_read_all_data -c jit=off' };
    const secured = new DataSource({ type: 'postgres', url, entities: ENTITIES, extra });
    try {
      await dataSource.query(ROW_SECURITY);
      makeRelationsOptional(await secured.initialize());
      await compareWithOracle(
        'row security, postgres',
        'postgres',
        dataSource,
        secured,
        ({ rules, user }) => dataSource.query(policies(rules, user)),
      );
    } finally {
      if (secured.isInitialized) await secured.destroy();
      await close();
    }
  },
  TIMEOUT,
);
