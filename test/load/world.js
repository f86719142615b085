// Generated demo data, and the example's policy worked out again in plain JavaScript.

const USERS = 100;
const UNITS_PER_ORGANIZATION = 13;
const CONTACTS = 2000;
const ROLES = [
  'admin',
  'manager',
  'manager',
  'lead',
  'lead',
  'call-agent',
  ...Array(5).fill('sales'),
];
export const WORDS = ['amber', 'cobalt', 'indigo', 'scarlet', 'violet', 'yellow', 'green'];

/** A seeded generator: `random(n)` is a whole number below n. */
export function seeded(seed) {
  return (below) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return Math.floor((seed / 2 ** 32) * below);
  };
}

/** Ids start above those of the example's own demo data. */
function make(count, create) {
  return Array.from({ length: count }, (_, index) => ({ id: 1000 + index, ...create(index) }));
}

export function createWorld() {
  const random = seeded(1);
  const pick = (list) => list[random(list.length)];
  const within = (list, organizationId) => list.filter((r) => r.organizationId === organizationId);

  const organizations = make(2, (index) => ({ name: `Demo organization ${index}` }));
  const units = make(2 * UNITS_PER_ORGANIZATION, (index) => {
    const place = index % UNITS_PER_ORGANIZATION;
    return {
      name: `Demo unit ${index}`,
      organizationId: organizations[Math.floor(index / UNITS_PER_ORGANIZATION)].id,
      parentId: place === 0 ? null : 1000 + index - place + Math.floor((place - 1) / 3),
    };
  });
  const users = make(USERS, (index) => ({
    username: `demo-${index}`,
    roles: ROLES[index % ROLES.length],
    organizationId: organizations[index % 2].id,
  }));
  const memberships = users.flatMap(({ id, organizationId }) => {
    const own = new Set([0, 1].slice(random(2)).map(() => pick(within(units, organizationId))));
    return [...own].map((unit) => ({ crmUserId: id, crmBusinessUnitId: unit.id }));
  });
  const accounts = make(60, (index) => {
    const { id, organizationId } = pick(units);
    return { name: `Demo account ${index}`, ownerId: id, organizationId };
  });
  const contacts = make(CONTACTS, (index) => {
    const { id, organizationId } = pick(users);
    return {
      name: `Demo ${pick(WORDS)}`,
      email: 'demo@example.com',
      source: pick(['call', 'web', 'event']),
      deal_value: index % 5 === 0 ? null : 10 * index,
      accountId: pick(within(accounts, organizationId)).id,
      ownerId: id,
      organizationId,
    };
  });
  // Half of the shares cross organizations, and must have no effect.
  const shares = contacts
    .filter(() => random(4) === 0)
    .map(({ id }) => ({ crmContactId: id, crmUserId: pick(users).id }));
  const notes = make(500, () => ({ text: 'Demo note', contactId: pick(contacts).id }));
  return { organizations, units, users, memberships, accounts, contacts, shares, notes };
}

export async function insertWorld(client, world) {
  const tables = {
    crm_organization: world.organizations,
    crm_business_unit: world.units,
    crm_user: world.users,
    crm_membership: world.memberships,
    crm_account: world.accounts,
    crm_contact: world.contacts,
    crm_contact_share: world.shares,
    crm_note: world.notes,
  };
  for (const [table, rows] of Object.entries(tables)) {
    await client.query(
      `INSERT INTO ${table} SELECT * FROM json_populate_recordset(NULL::${table}, $1)`,
      [JSON.stringify(rows)],
    );
  }
  await client.query('ANALYZE');
}

/** The world after rights have moved: many contacts have a new owner, and some users a new unit. */
export function reorganized(world) {
  const random = seeded(2);
  const other = (list, organizationId) => {
    const near = list.filter((row) => row.organizationId === organizationId);
    return near[random(near.length)].id;
  };
  const contacts = world.contacts.map((contact) =>
    random(2) ? contact : { ...contact, ownerId: other(world.users, contact.organizationId) },
  );
  const memberships = world.users.flatMap(({ id, organizationId }) =>
    random(2)
      ? world.memberships.filter(({ crmUserId }) => crmUserId === id)
      : { crmUserId: id, crmBusinessUnitId: other(world.units, organizationId) },
  );
  return { ...world, contacts, memberships };
}

/** Stores what `reorganized` changed, tells the search indexes, and undoes the load's edits. */
export async function storeReorganized(client, { contacts, memberships }) {
  const rowsOf = (table) => `json_populate_recordset(NULL::${table}, $1)`;
  await client.query(
    `UPDATE crm_contact old SET "ownerId" = new."ownerId", email = new.email
      FROM ${rowsOf('crm_contact')} new WHERE old.id = new.id`,
    [JSON.stringify(contacts)],
  );
  await client.query('DELETE FROM crm_membership');
  await client.query(`INSERT INTO crm_membership SELECT * FROM ${rowsOf('crm_membership')}`, [
    JSON.stringify(memberships),
  ]);
  await client.query(`DELETE FROM crm_contact_change;
    UPDATE crm_change_clock SET revision = revision + 1;
    INSERT INTO crm_contact_change ("contactId", revision)
      SELECT contact.id, revision FROM crm_contact contact, crm_change_clock`);
}

/** While the replica lags, rows and values are its own. The checker asks the primary. */
export function laggingView(stale, current) {
  const role = stale.user.roles;
  const denied = {
    permissions: { EDIT: false, ASSIGN: false, DELETE: false },
    hiddenFields: ['admin', 'manager'].includes(role) ? [] : ['dealValue'],
  };
  const contacts = stale.contacts.map((contact) => {
    const { permissions, hiddenFields } = current.byId.get(contact.id) ?? denied;
    return { ...contact, permissions, hiddenFields };
  });
  const byId = new Map(contacts.map((contact) => [contact.id, contact]));
  return { ...stale, contacts, byId, stale };
}

/** What one user must be shown. */
export function viewOf(world, user) {
  const role = user.roles;
  const inOrganization = (rows) => rows.filter((r) => r.organizationId === user.organizationId);
  const unitsOf = ({ id }) =>
    world.memberships.filter((m) => m.crmUserId === id).map((m) => m.crmBusinessUnitId);

  const units = new Set(role === 'call-agent' ? [] : unitsOf(user));
  for (const { id, parentId } of inOrganization(world.units)) {
    if (role === 'admin' || (role === 'manager' && units.has(parentId))) units.add(id);
  }
  const mayAssign = ['admin', 'manager', 'lead'].includes(role);
  const owners = inOrganization(world.users).filter(
    (other) => other === user || (mayAssign && unitsOf(other).some((unit) => units.has(unit))),
  );
  const accounts = world.accounts.filter(({ ownerId }) => units.has(ownerId));
  const shared = world.shares.filter((s) => s.crmUserId === user.id).map((s) => s.crmContactId);

  const isOwned = ({ ownerId }) => owners.some(({ id }) => id === ownerId);
  const contacts = inOrganization(world.contacts)
    .filter((c) =>
      role === 'call-agent' ? c.source === 'call' : isOwned(c) || shared.includes(c.id),
    )
    .map((contact) => {
      const account = accounts.find(({ id }) => id === contact.accountId);
      const owner = world.users.find(({ id }) => id === contact.ownerId);
      const EDIT = isOwned(contact);
      const seesValue = owner === user || ['admin', 'manager'].includes(role);
      return {
        id: contact.id,
        name: contact.name,
        source: contact.source,
        owner: { id: owner.id, username: owner.username },
        account: account ? { id: account.id, name: account.name } : null,
        permissions: { EDIT, ASSIGN: EDIT && mayAssign, DELETE: EDIT && role !== 'call-agent' },
        dealValue: seesValue ? contact.deal_value : null,
        hiddenFields: seesValue ? [] : ['dealValue'],
      };
    });
  const byId = new Map(contacts.map((contact) => [contact.id, contact]));
  return {
    user,
    contacts,
    byId,
    accounts: accounts.map(({ id, name }) => ({ id, name })),
    owners: owners.map(({ id, username }) => ({ id, username })),
    notes: world.notes.filter(({ contactId }) => byId.has(contactId)),
  };
}
