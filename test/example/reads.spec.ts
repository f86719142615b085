import { JwtService } from '@nestjs/jwt';
import { AccessContext, AccessRuleError } from 'nestjs-access-rules';
import { Contact } from '../../apps/example-api/src/contacts/contact.entity.js';
import { DATABASES } from '../support/databases.js';
import { CONTACT, namesOf, useCrm, USER } from './crm.js';

const VISIBLE = {
  admin: ['Alder', 'Birch', 'Cedar', 'Dogwood', 'Elm', 'Fir', 'Ginkgo', 'Hazel'],
  manager: ['Alder', 'Birch', 'Cedar', 'Dogwood', 'Elm', 'Fir'],
  lead: ['Alder', 'Birch', 'Elm'],
  east: ['Alder', 'Birch', 'Cedar'],
  west: ['Cedar', 'Dogwood'],
  agent: ['Alder', 'Dogwood', 'Ginkgo'],
  south: ['Ivy'],
};

describe.each(DATABASES)('reading the example on %s', (database) => {
  const crm = useCrm(database);

  test.each(Object.entries(VISIBLE))(
    '%s gets their contacts by every route',
    async (user, names) => {
      const list = await crm.get(user, '/contacts');
      expect([namesOf(list), list.total]).toEqual([names, names.length]);

      const found = await crm.get(user, '/contacts/search?q=demo');
      expect([namesOf(found).sort(), found.total]).toEqual([names, names.length]);

      const notes = await crm.get(user, '/notes');
      expect(notes.items.map(({ text }) => text)).toEqual(names.map((n) => `Demo note on ${n}`));

      for (let id = 1; id <= 10; id++) {
        const listed = list.items.find((contact) => contact.id === id);
        const { status, body } = await crm.call(user, `GET /contacts/${id}`);
        const missing = {
          statusCode: 404,
          error: 'Not Found',
          message: 'There is no such contact.',
        };
        expect([status, body]).toEqual(listed ? [200, listed] : [404, missing]);
      }
    },
  );

  test('200 interleaved requests each get the rows of their own user', async () => {
    const users = Object.keys(VISIBLE);
    const turns = Array.from({ length: 200 }, (_, turn) => users[turn % users.length]);
    const pages = await Promise.all(turns.map((user) => crm.get(user, '/contacts')));
    expect(pages.map(namesOf)).toEqual(turns.map((user) => VISIBLE[user]));
  });

  test.each([
    ['admin', ['Bakery', 'Foundry']],
    ['manager', ['Bakery', 'Foundry']],
    ['east', ['Bakery']],
    ['west', ['Foundry']],
    ['agent', []],
    ['south', ['Vineyard']],
  ])('%s gets the accounts of their units', async (user, names) => {
    expect(namesOf(await crm.get(user, '/accounts'))).toEqual(names);
  });

  test('a shared contact is read-only and its hidden account is null', async () => {
    const { items } = await crm.get('east', '/contacts');
    expect(items[0]).toEqual({
      id: CONTACT.Alder,
      name: 'Demo Alder',
      email: 'alder@example.com',
      source: 'call',
      owner: { id: USER.east, username: 'demo-east' },
      account: { id: 1, name: 'Demo Bakery' },
      permissions: { EDIT: true, ASSIGN: false, DELETE: true },
    });
    expect(items[2]).toMatchObject({
      owner: { username: 'demo-west' },
      account: null,
      permissions: { EDIT: false, ASSIGN: false, DELETE: false },
    });
  });

  test('pages are full and count only visible rows', async () => {
    const page = (number) => crm.get('agent', `/contacts?limit=2&page=${number}`);
    expect(namesOf(await page(1))).toEqual(['Alder', 'Dogwood']);
    expect(namesOf(await page(2))).toEqual(['Ginkgo']);
    expect(await page(3)).toEqual({ items: [], total: 3, page: 3, limit: 2 });

    const hits = (number) => crm.get('agent', `/contacts/search?q=demo&limit=2&page=${number}`);
    expect([...namesOf(await hits(1)), ...namesOf(await hits(2))].sort()).toEqual(VISIBLE.agent);
    expect(await crm.get('agent', '/contacts/search?q=birch')).toMatchObject({ total: 0 });
  });

  test.each([
    ['admin', '', ['admin', 'manager', 'lead', 'east', 'west', 'agent']],
    ['manager', '', ['manager', 'lead', 'east', 'west']],
    ['lead', '', ['lead', 'east']],
    ['east', '', ['east']],
    ['south', '', ['south']],
    ['lead', `/${CONTACT.Alder}`, ['lead', 'east']],
    ['east', `/${CONTACT.Cedar}`, ['west']],
  ])('the owners offered to %s for /contacts%s', async (user, contact, owners) => {
    const { items } = await crm.get(user, `/contacts${contact}/available-owners`);
    expect(items).toEqual(owners.map((owner) => ({ id: USER[owner], username: `demo-${owner}` })));
  });

  test('an administrator learns which rule hides a contact', async () => {
    const why = (id) => crm.get('admin', `/admin/explain/contacts/${id}?username=demo-agent`);
    expect(await why(CONTACT.Birch)).toMatchObject({
      isGranted: false,
      failedRules: ['CallAgentRule'],
    });
    expect(await why(CONTACT.Alder)).toMatchObject({ isGranted: true, failedRules: [] });

    const { sql, parameters } = await crm.get(
      'admin',
      '/admin/explain/contacts?username=demo-agent',
    );
    const rows = await crm.query(sql, parameters);
    expect(rows.map((row) => row.contact_name).sort()).toEqual(
      VISIBLE.agent.map((n) => `Demo ${n}`),
    );
  });

  test.each([
    [403, 'manager', '/admin/explain/contacts?username=demo-east'],
    [403, 'manager', '/admin/explain/grid'],
    [400, 'east', '/contacts?details=1'],
    [400, 'east', '/contacts/1?details=1'],
    [403, 'east', '/admin/explain/contacts/1?username=demo-east'],
    [404, 'south', '/admin/explain/contacts?username=demo-east'],
    [404, 'south', '/admin/explain/contacts/1?username=demo-south'],
    [404, 'west', '/contacts/1/available-owners'],
    [400, 'admin', '/admin/explain/contacts'],
    [400, 'east', '/contacts/first'],
    [400, 'east', '/contacts/99999999999'],
    [400, 'east', '/contacts?page=0'],
    [400, 'east', '/contacts?page=1e30'],
    [400, 'east', '/contacts?limit=101'],
    [400, 'east', '/contacts?limit=1&limit=2'],
    [400, 'east', '/contacts?owner=5'],
    [400, 'east', '/contacts/search'],
    [400, 'east', '/contacts/search?q=a&q=b'],
  ])('%d for %s at %s', async (status, user, path) => {
    await crm.call(user, `GET ${path}`).expect(status);
  });

  test('401 without a valid token or password', async () => {
    const foreign = new JwtService({ secret: 'another app' }).sign({ sub: '1' });
    const expired = crm.app.get(JwtService).sign({ sub: '1' }, { expiresIn: -1 });
    await crm.http().get('/contacts').expect(401);
    for (const token of ['nonsense', foreign, expired]) {
      await crm.http().get('/contacts').auth(token, { type: 'bearer' }).expect(401);
    }
    const login = (body) => crm.http().post('/auth/login').send(body);
    await login({ username: 'demo-east', password: 'wrong' }).expect(401);
    await login({ username: 'nobody', password: 'demo' }).expect(401);
    await login({ password: 'demo' }).expect(400);
  });

  test('code that knows nothing of the rules obeys them, and says so if it runs for nobody', async () => {
    const user = { id: USER.east, organizationId: 1, roles: ['sales'] };
    const find = async () => crm.dataSource.manager.find(Contact, { order: { id: 'ASC' } });
    const items = await crm.app.get(AccessContext).run(user, find);
    expect(namesOf({ items })).toEqual(VISIBLE.east);
    await expect(find()).rejects.toThrow(AccessRuleError);
  });

  test.each([
    ['manager', [1200, null, 8500, 4300, 2700, 15000]],
    ['lead', ['hidden', 'hidden', 2700]],
    ['east', [1200, null, 'hidden']],
    ['agent', ['hidden', 'hidden', 600]],
  ])('the deal values that %s gets with details', async (user, values) => {
    const { items } = await crm.get(user, '/contacts?details=true');
    expect(items.map(({ dealValue, hiddenFields }) => [dealValue, hiddenFields])).toEqual(
      values.map((value) => (value === 'hidden' ? [null, ['dealValue']] : [value, []])),
    );
    const found = await crm.get(user, '/contacts/search?q=demo&details=true');
    expect(found.items.sort((a, b) => a.id - b.id)).toEqual(items);
    expect(await crm.get(user, `/contacts/${items[0].id}?details=true`)).toEqual(items[0]);
  });

  test("the units are those of the user's organization", async () => {
    const outline = async (user) =>
      (await crm.get(user, '/units')).map(({ name, parentId, members }) => [
        name,
        parentId,
        ...members.map(({ id }) => id),
      ]);
    expect(await outline('south')).toEqual([['South office', null, USER.south]]);
    expect(await outline('west')).toEqual([
      ['Head office', null, USER.admin],
      ['Sales', 1, USER.manager],
      ['Sales East', 2, USER.lead, USER.east],
      ['Sales West', 2, USER.west],
      ['Call centre', 1, USER.agent],
    ]);
  });

  test.each(['VIEW', 'EDIT', 'ASSIGN', 'DELETE'])(
    "the grid for %s agrees with each user's list",
    async (permission) => {
      const { usernames, items } = await crm.get(
        'admin',
        `/admin/explain/grid?permission=${permission}`,
      );
      const users = Object.keys(VISIBLE).filter((user) => user !== 'south');
      expect(usernames).toEqual(users.map((user) => `demo-${user}`));
      for (const user of users) {
        const own = (await crm.get(user, '/contacts')).items.filter(
          ({ permissions }) => permissions[permission] ?? true,
        );
        const granted = items.filter(({ grantedTo }) => grantedTo.includes(`demo-${user}`));
        expect(namesOf({ items: granted })).toEqual(namesOf({ items: own }));
      }
    },
  );

  test('the page and its files need no token, and no other file is served', async () => {
    await crm
      .http()
      .get('/')
      .expect(200)
      .expect('Content-Type', /html/)
      .expect(/Who sees what/);
    await crm
      .http()
      .get('/page/main.js')
      .expect(200)
      .expect('Content-Type', /javascript/);
    await crm.http().get('/page/..%2Fpage.controller.ts').expect(404);
  });

  test('Swagger needs no token', async () => {
    await crm
      .http()
      .get('/docs')
      .expect(200)
      .expect(/swagger-ui/);
    const { body } = await crm.http().get('/docs-json').expect(200);
    expect(Object.keys(body.paths['/contacts/{id}'])).toEqual(['get', 'patch', 'delete']);
  });
});
