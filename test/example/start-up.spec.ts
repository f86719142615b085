import { randomBytes } from 'node:crypto';
import { readConfig } from '../../apps/example-api/src/config.js';
import { createOnServer, SERVER_DATABASES } from '../support/databases.js';
import { CONTACT, type Crm, namesOf, startCrm, USER } from './crm.js';

test('each start has a signing secret of its own', () => {
  expect(readConfig({}).jwtSecret).not.toBe(readConfig({}).jwtSecret);
});

test.each([
  ['PORT', 'http'],
  ['PORT', '70000'],
  ['JWT_SECRET', 'short'],
  ['DATABASE_URL', 'oracle://127.0.0.1/crm'],
  ['REPLICA_URL', 'postgres://127.0.0.1/crm'],
])('%s=%s is refused by name', (name, value) => {
  expect(() => readConfig({ [name]: value })).toThrow(name);
});

for (const name of SERVER_DATABASES) {
  describe(`starting the example on ${name}`, () => {
    const JWT_SECRET = randomBytes(16).toString('hex');
    let database;
    let running: Crm[];
    const start = async () => {
      const crm = await startCrm({ DATABASE_URL: database.url, JWT_SECRET });
      running.push(crm);
      return crm;
    };

    beforeEach(async () => {
      running = [];
      database = await createOnServer(name);
    });
    afterEach(async () => {
      for (const { app } of running) await app.close();
      await database.drop();
    });

    test("two instances start at once, and each follows the other's writes", async () => {
      const [a, b] = await Promise.all([start(), start()]);
      expect(await a.rows()).toHaveLength(9);
      await b.http().get('/contacts').auth(a.tokens.east, { type: 'bearer' }).expect(200);

      expect(namesOf(await b.get('east', '/contacts/search?q=alder'))).toEqual(['Alder']);
      const route = `PUT /contacts/${CONTACT.Alder}/owner`;
      await a.call('manager', route, { ownerId: USER.west }).expect(200);
      expect(await b.get('east', '/contacts/search?q=alder')).toMatchObject({ total: 0 });
      expect(namesOf(await b.get('west', '/contacts/search?q=alder'))).toEqual(['Alder']);
    });

    test('a later start keeps every row, column and table that it finds', async () => {
      const first = await start();
      await first.call('east', `DELETE /contacts/${CONTACT.Alder}`).expect(204);
      await first.query('ALTER TABLE crm_contact ADD extra int DEFAULT 7');
      await first.query('CREATE TABLE other AS SELECT 1 AS kept');
      const before = await first.rows();

      const second = await start();
      expect(await second.rows()).toEqual(before);
      expect(await second.query('SELECT * FROM other')).toEqual([{ kept: 1 }]);
    });

    test('it says how to bring the tables of an earlier demo up to date', async () => {
      const first = await start();
      await first.query('ALTER TABLE crm_contact DROP deal_value');
      const { message } = await start().catch((error) => error);
      await first.query(/"(ALTER .*)"/.exec(message)![1]);
      expect(await (await start()).get('east', '/contacts')).toMatchObject({ total: 3 });
    });

    test('it refuses a database that has only some of its tables', async () => {
      const first = await start();
      await first.query('DROP TABLE crm_note');
      const before = await first.rows();
      await expect(start()).rejects.toThrow(/only some of the demo's tables/);
      expect(await first.rows()).toEqual(before);
    });
  });
}
