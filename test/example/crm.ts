import { Test } from '@nestjs/testing';
import { AccessContext } from 'nestjs-access-rules';
import request from 'supertest';
import { DataSource } from 'typeorm';
import { APP_OPTIONS, AppModule } from '../../apps/example-api/src/app.module.js';
import { readConfig } from '../../apps/example-api/src/config.js';
import { serveSwagger } from '../../apps/example-api/src/swagger.js';
import { createOnServer, type DatabaseName } from '../support/databases.js';

/** The demo data's ids, in the order of insertion. */
export const USER = { admin: 1, manager: 2, lead: 3, east: 4, west: 5, agent: 6, south: 7 };
export const ACCOUNT = { bakery: 1, foundry: 2, vineyard: 3 };
export const CONTACT = { Alder: 1, Birch: 2, Cedar: 3, Dogwood: 4, Ginkgo: 7, Hazel: 8, Ivy: 9 };

export const namesOf = (page) => page.items.map(({ name }) => name.replace('Demo ', ''));

async function emptyDatabase(name: DatabaseName) {
  return name === 'sqlite' ? { url: undefined, drop: async () => {} } : createOnServer(name);
}

export async function startCrm(env: NodeJS.ProcessEnv) {
  const module = await Test.createTestingModule({
    imports: [AppModule.forRoot(readConfig(env))],
  }).compile();
  const app = module.createNestApplication(APP_OPTIONS);
  serveSwagger(app);
  const dataSource = app.get(DataSource);
  try {
    await app.listen(0, '127.0.0.1');
  } catch (error) {
    await dataSource.destroy();
    throw error;
  }

  const http = () => request(app.getHttpServer());
  const tokens: Record<string, string> = {};
  for (const user of Object.keys(USER)) {
    const login = { username: `demo-${user}`, password: 'demo' };
    tokens[user] = (await http().post('/auth/login').send(login).expect(200)).body.accessToken;
  }
  /** `call('east', 'PATCH /contacts/1', { name })` */
  const call = (user: string, route: string, body?: object) => {
    const [method, path] = route.split(' ');
    return http()[method.toLowerCase()](path).auth(tokens[user], { type: 'bearer' }).send(body);
  };
  const get = async (user: string, path: string) =>
    (await call(user, `GET ${path}`).expect(200)).body;
  /** SQL that the rules leave alone. */
  const query = (sql: string, values?: unknown[]) =>
    app.get(AccessContext).runAsSystem(() => dataSource.query(sql, values));
  const rows = () => query('SELECT * FROM crm_contact ORDER BY id');
  return { app, dataSource, http, tokens, call, get, query, rows };
}

export type Crm = Awaited<ReturnType<typeof startCrm>>;

/** One app with fresh demo data, for the tests of the current `describe`. */
export function useCrm(name: DatabaseName): Crm {
  const crm = {} as Crm;
  let database;
  beforeAll(async () => {
    database = await emptyDatabase(name);
    Object.assign(crm, await startCrm({ DATABASE_URL: database.url }));
  });
  afterAll(async () => {
    await crm.app?.close();
    await database.drop();
  });
  return crm;
}
