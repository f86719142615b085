import { DATABASES } from '../support/databases.js';
import { ACCOUNT, CONTACT, namesOf, useCrm, USER } from './crm.js';

const JUNIPER = { name: 'Demo Juniper', email: 'juniper@example.com', source: 'web' };
const { Alder, Birch, Cedar, Ginkgo, Hazel, Ivy } = CONTACT;

describe.each(DATABASES)('writing to the example on %s', (database) => {
  const crm = useCrm(database);
  const search = async (user, word) => namesOf(await crm.get(user, `/contacts/search?q=${word}`));

  test.each([
    [400, 'east', 'POST /contacts', undefined],
    [400, 'east', 'POST /contacts', []],
    [400, 'east', 'POST /contacts', [JUNIPER]],
    [400, 'east', 'POST /contacts', { ...JUNIPER, id: Cedar }],
    [400, 'east', 'POST /contacts', { ...JUNIPER, email: 'juniper' }],
    [400, 'east', 'POST /contacts', { ...JUNIPER, source: 'fax' }],
    [400, 'east', 'POST /contacts', { ...JUNIPER, name: 'a\0b' }],
    [400, 'east', 'POST /contacts', { ...JUNIPER, name: 'a\ud800b' }],
    [400, 'east', 'POST /contacts', { ...JUNIPER, dealValue: 2 ** 31 }],
    [400, 'east', 'POST /contacts', { ...JUNIPER, ownerId: null }],
    [403, 'lead', 'POST /contacts', { ...JUNIPER, ownerId: USER.east, dealValue: 1 }],
    [403, 'east', 'POST /contacts', { ...JUNIPER, ownerId: USER.west }],
    [403, 'east', 'POST /contacts', { ...JUNIPER, accountId: ACCOUNT.foundry }],
    [403, 'east', 'POST /contacts', { ...JUNIPER, accountId: 999 }],
    [403, 'agent', 'POST /contacts', JUNIPER],
    [403, 'admin', 'POST /contacts', { ...JUNIPER, ownerId: USER.south }],
    [403, 'admin', 'POST /contacts', { ...JUNIPER, ownerId: 999 }],

    [400, 'east', `PATCH /contacts/${Alder}`, undefined],
    [400, 'east', `PATCH /contacts/${Alder}`, {}],
    [400, 'east', `PATCH /contacts/${Alder}`, { name: null }],
    [400, 'east', `PATCH /contacts/${Alder}`, { ownerId: USER.west }],
    [403, 'east', `PATCH /contacts/${Cedar}`, { name: 'Demo' }],
    [403, 'east', `PATCH /contacts/${Alder}`, { accountId: ACCOUNT.foundry }],
    [403, 'admin', `PATCH /contacts/${Alder}`, { accountId: ACCOUNT.vineyard }],
    [403, 'agent', `PATCH /contacts/${Ginkgo}`, { source: 'web' }],
    [403, 'lead', `PATCH /contacts/${Alder}`, { dealValue: 1200 }],
    [403, 'lead', `PATCH /contacts/${Alder}`, { dealValue: null }],
    [404, 'east', `PATCH /contacts/${Hazel}`, { name: 'Demo' }],
    [404, 'admin', `PATCH /contacts/${Ivy}`, { name: 'Demo' }],

    [400, 'lead', `PUT /contacts/${Alder}/owner`, {}],
    [403, 'east', `PUT /contacts/${Alder}/owner`, { ownerId: USER.west }],
    [403, 'east', `PUT /contacts/${Cedar}/owner`, { ownerId: USER.east }],
    [403, 'lead', `PUT /contacts/${Alder}/owner`, { ownerId: USER.west }],
    [403, 'admin', `PUT /contacts/${Alder}/owner`, { ownerId: USER.south }],
    [404, 'lead', `PUT /contacts/${Cedar}/owner`, { ownerId: USER.lead }],

    [403, 'east', `DELETE /contacts/${Cedar}`, undefined],
    [403, 'agent', `DELETE /contacts/${Ginkgo}`, undefined],
    [404, 'west', `DELETE /contacts/${Birch}`, undefined],
    [404, 'admin', 'DELETE /contacts/999', undefined],
  ])('%d and no change for %s at %s with %j', async (status, user, route, body) => {
    const before = await crm.rows();
    await crm.call(user, route, body).expect(status);
    expect(await crm.rows()).toEqual(before);
  });

  test.each([
    ['json', '{"name":"Demo Caf\xe9"}'],
    ['json', '{"name":"Demo \xf0\x9f\x8c"}'],
    ['form', 'name=Demo+Caf\xe9'],
    ['form', 'name=Demo+Caf%E9'],
  ])('400 with the cause for the %s body %j in Latin-1', async (type, text) => {
    const before = await crm.rows();
    const request = crm.call('east', `PATCH /contacts/${Alder}`).type(type);
    const { body } = await request
      .serialize((bytes) => bytes)
      .send(Buffer.from(text, 'latin1'))
      .expect(400);
    expect(body.message).toBe('The request body is not valid UTF-8.');
    expect(await crm.rows()).toEqual(before);
  });

  test('a form in UTF-8 is stored as it was sent', async () => {
    for (const name of ['Demo Café \ufffd 100%', 'Demo Birch']) {
      const request = crm.call('east', `PATCH /contacts/${Birch}`).type('form');
      expect((await request.send({ name }).expect(200)).body.name).toBe(name);
    }
  });

  test.each([
    ['agent', Ginkgo, { source: 'web' }, /^A call agent works only with/],
    ['lead', Alder, { dealValue: 1 }, /^Only a contact's owner, a manager/],
  ])("%s is told the rule's message", async (user, id, changes, message) => {
    const { body } = await crm.call(user, `PATCH /contacts/${id}`, changes).expect(403);
    expect(body.message).toMatch(message);
  });

  test('a deal value survives the edit of one who cannot see it', async () => {
    const path = `/contacts/${Alder}`;
    await crm.call('east', `PATCH ${path}`, { dealValue: 1300 }).expect(200);
    await crm.call('lead', `PATCH ${path}`, { email: 'new@example.com' }).expect(200);
    expect(await crm.get('east', `${path}?details=true`)).toMatchObject({
      email: 'new@example.com',
      dealValue: 1300,
    });
  });

  test('lists and search follow a contact through its life', async () => {
    const before = await crm.rows();
    expect(await search('east', 'juniper')).toEqual([]);

    const fields = { ...JUNIPER, accountId: ACCOUNT.bakery };
    const { body } = await crm.call('east', 'POST /contacts', fields).expect(201);
    const path = `/contacts/${body.id}`;
    expect(body).toMatchObject({ ...JUNIPER, owner: { id: USER.east }, account: { id: 1 } });
    expect(await search('east', 'juniper')).toEqual(['Juniper']);
    expect(await search('agent', 'juniper')).toEqual([]);

    const changes = { name: 'Demo Larch 🌲', email: 'larch@example.com', source: 'call' };
    await crm.call('east', `PATCH ${path}`, { ...changes, accountId: null }).expect(200);
    await crm.call('east', `PATCH ${path}`, changes).expect(200);
    expect(await crm.get('admin', path)).toMatchObject({ ...changes, account: null });
    expect(await search('east', 'juniper')).toEqual([]);
    expect(await search('agent', 'larch')).toEqual(['Larch 🌲']);

    await crm.call('manager', `PUT ${path}/owner`, { ownerId: USER.west }).expect(200);
    await crm.call('east', `GET ${path}`).expect(404);
    expect(await crm.get('east', '/contacts/search?q=larch')).toMatchObject({ total: 0 });
    expect(await search('west', 'larch')).toEqual(['Larch 🌲']);

    await crm.call('west', `DELETE ${path}`).expect(204);
    expect(await crm.get('admin', '/contacts/search?q=larch')).toMatchObject({ total: 0 });
    expect(await crm.rows()).toEqual(before);
  });

  test('an edit keeps the account that its author cannot see', async () => {
    const fields = { ...JUNIPER, accountId: ACCOUNT.foundry, ownerId: USER.east };
    const { body } = await crm.call('manager', 'POST /contacts', fields).expect(201);
    const path = `/contacts/${body.id}`;
    const edited = await crm.call('east', `PATCH ${path}`, { name: 'Demo Maple' }).expect(200);
    expect(edited.body.account).toBeNull();
    expect(await crm.get('manager', path)).toMatchObject({
      name: 'Demo Maple',
      account: { id: 2 },
    });
  });

  test('allowed and denied writes at once do not disturb each other', async () => {
    const users = Array.from({ length: 30 }, (_, turn) => (turn % 2 ? 'agent' : 'west'));
    const answers = await Promise.all(
      users.map((user) => crm.call(user, 'POST /contacts', { ...JUNIPER, name: 'Demo Oak' })),
    );
    expect(answers.map(({ status }) => status)).toEqual(
      users.map((u) => (u === 'west' ? 201 : 403)),
    );
    expect((await crm.rows()).filter(({ name }) => name === 'Demo Oak')).toHaveLength(15);
    expect(await search('west', 'oak')).toHaveLength(15);
  });

  test('deleting a contact takes its notes and shares along', async () => {
    await crm.call('west', `DELETE /contacts/${Cedar}`).expect(204);
    const { items } = await crm.get('admin', '/notes');
    expect(items.map(({ contactId }) => contactId)).toEqual([1, 2, 4, 5, 6, 7, 8]);
  });
});
