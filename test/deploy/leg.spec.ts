import { createRequire } from 'node:module';
import { DataSource } from 'typeorm';
import { DATABASES, openDatabase } from '../support/databases.js';
import { TYPEORM_VERSION } from '../support/typeorm.js';

const require = createRequire(import.meta.url);

/** A leg that fell back on the usual packages or servers would pass, and prove nothing. */
const FACTS: Record<string, (dataSource: any) => unknown> = {
  typeorm() {
    expect(require('typeorm').DataSource).toBe(DataSource);
    return TYPEORM_VERSION;
  },
  driver: ({ driver, options }) => (driver.mysql ? mysqlOf(driver) : options.type),
  async postgres(dataSource) {
    return parseInt((await dataSource.query('SHOW server_version'))[0].server_version);
  },
  async snapshotIsolation(dataSource) {
    return +(await dataSource.query('SELECT @@innodb_snapshot_isolation AS isOn'))[0].isOn === 1;
  },
};

const mysqlOf = (driver) => (driver.mysql === require('mysql2') ? 'mysql2' : 'mysql');

const line = process.env.TYPEORM === '0.3' ? /^0\.3\./ : /^1\./;
const expected = process.env.LEG_EXPECTS
  ? JSON.parse(process.env.LEG_EXPECTS)
  : { typeorm: expect.stringMatching(line) };

test('the tests run on what was asked for', async () => {
  const { dataSource, close } = await openDatabase(DATABASES[0], []);
  try {
    const found = {};
    for (const fact of Object.keys(expected)) found[fact] = await FACTS[fact](dataSource);
    expect(found).toEqual(expected);
  } finally {
    await close();
  }
});
