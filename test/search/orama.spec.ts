import { create, insert, insertPin, remove, search } from '@orama/orama';
import {
  AccessDenied,
  AccessRuleError,
  Association,
  Comparison,
  Path,
  where,
} from 'nestjs-access-rules';
import { In, IsNull, MoreThan, Not } from 'typeorm';
import { rule } from '../support/app.js';
import { openDatabase, type TestDatabase } from '../support/databases.js';
import {
  Account,
  Contact,
  contactDocuments,
  COUNT,
  ENTITIES,
  indexOf,
  SCHEMA,
  type SearchApp,
  seed,
  sortedIds,
  startSearch,
} from './fixture.js';

const schema = { ...SCHEMA, embedding: 'vector[2]' };
const seeing = (conditions: any) => ({
  Contact: (criteria: any) => criteria.andExpression(where(conditions)),
});
const agent = seeing({ source: 'call', tags: { id: 1 } });
const nobody = { Contact: (criteria: any) => criteria.andExpression(new AccessDenied()) };

let db: TestDatabase;
let app: SearchApp;
let documents: any[];
let target: any;

beforeAll(async () => {
  db = await openDatabase('sqlite', ENTITIES);
  await seed(db.dataSource);
  app = await startSearch([db.dataSource]);
  documents = (await contactDocuments(db.dataSource)).map((document) => ({
    ...document,
    embedding: [1, document.key / COUNT],
  }));
});
beforeEach(async () => {
  target = { index: await indexOf(schema, documents), entityClass: Contact, idField: 'key' };
});
afterAll(() => db?.close());

const visibleTo = (user: any) =>
  app.context.run(user, async () => {
    const builder = db.dataSource.createQueryBuilder(Contact, 'c').withDeleted();
    return sortedIds(await app.acl.apply(builder).getMany());
  });
const idsFound = async (...args: Parameters<SearchApp['find']>) =>
  sortedIds((await app.find(...args)).hits);

describe('a search answers as an index without the hidden documents would', () => {
  const vector = { value: [1, 0], property: 'embedding' };
  const totals = {
    facets: { source: {}, active: {}, score: { ranges: [{ from: 0, to: 2 }] } },
    groupBy: { properties: ['name'] },
  };
  const summary = ({ hits, count, facets, groups }: any) => ({
    ids: sortedIds(hits),
    count,
    facets,
    groups:
      groups &&
      Object.fromEntries(groups.map((group: any) => [group.values, sortedIds(group.result)])),
  });

  test.each<[string, any]>([
    ['no term', totals],
    ['a term', { term: 'sales', ...totals }],
    ['an exact term', { term: 'secret', exact: true }],
    ['chosen properties', { properties: ['name'] }],
    ['a page', { sortBy: (a: any, b: any) => b[2].key - a[2].key, limit: 2, offset: 1 }],
    ['a count alone', { preflight: true }],
    ['vectors', { mode: 'vector', vector, similarity: 0.8, ...totals }],
    ['hybrid', { mode: 'hybrid', term: 'support', vector, similarity: 0.9, ...totals }],
    ['an empty filter', { where: {} }],
    ['a filter', { where: { score: { gte: 1 }, name: 'sales' } }],
    ['a filter on a ruled field', { where: { source: { in: ['web', 'call'] } } }],
    ['an or', { where: { or: [{ source: { eq: 'web' } }, { score: { gte: 1 } }] } }],
    ['a not', { where: { not: { score: { gte: 1 } } } }],
  ])('with %s', async (_title, params) => {
    for (const user of [agent, nobody]) {
      const visible = await visibleTo(user);
      const reduced = await indexOf(
        schema,
        documents.filter(({ key }) => visible.includes(key)),
      );
      const expected = summary(await search(reduced, { limit: 1000, ...params }));
      expect(summary(await app.find(user, target, params))).toEqual(expected);
      expect(expected.count > 0).toBe(user === agent);
    }
  });
});

test("the caller's parameters are left as they were", async () => {
  const params = { term: 'sales', where: { score: { gt: 0 } } };
  await app.context.run(agent, () => app.helper.apply(target, params));
  expect(params).toEqual({ term: 'sales', where: { score: { gt: 0 } } });
});

test('applied for two users, both hold', async () => {
  const first = await app.context.run(seeing({ id: In([1, 2]) }), () =>
    app.helper.apply(target, {}),
  );
  expect(await idsFound(seeing({ id: In([2, 3]) }), target, first)).toEqual([2]);
});

test('searches of different users do not mix', async () => {
  const ids = Array.from({ length: COUNT }, (_, index) => index + 1);
  const found = ids.map((id) => idsFound(seeing({ id, name: Not('none') }), target));
  expect(await Promise.all(found)).toEqual(ids.map((id) => [id]));
});

test('a tokenised field is not matched by word', async () => {
  expect(await idsFound(seeing({ name: 'sales', id: In([1, 2]) }), target)).toEqual([1]);
});

test('a removed document is not counted, and one with no row passes no lookup', async () => {
  await remove(target.index, '1');
  await insert(target.index, { id: '999', key: 999 });
  const user = seeing([{ score: Not(0) }, { source: IsNull() }]);
  const expected = (await visibleTo(user)).filter((id) => id !== 1);
  const { hits, count } = await app.find(user, target);
  expect([sortedIds(hits), count]).toEqual([expected, expected.length]);
});

test('fields can be mapped to another property, or to none', async () => {
  const renamed = documents.map(({ id, key, account }) => ({
    id,
    key,
    firm: account,
    source: 'web',
  }));
  const index = await indexOf({ key: 'enum', firm: 'enum', source: 'enum' }, renamed);
  const mapped = { ...target, index, fields: { firm: 'account', source: null } };
  const byFirm = seeing({ account: { tier: 'a' } });
  expect(await idsFound(byFirm, { ...mapped, maxResolved: 1 })).toEqual(await visibleTo(byFirm));
  expect(await idsFound(agent, mapped)).toEqual(await visibleTo(agent));
});

describe('pins', () => {
  const pin = (id: number) =>
    insertPin(target.index, {
      id: 'offer',
      conditions: [{ anchoring: 'is', pattern: 'offer' }],
      consequence: { promote: [{ doc_id: String(id), position: 0 }] },
    });

  test('of a visible document work', async () => {
    pin(1);
    expect(await idsFound(seeing({ id: 1 }), target, { term: 'offer' })).toEqual([1]);
  });

  test('of a hidden document refuse the searches that they apply to', async () => {
    pin(2);
    await expect(app.find(seeing({ id: 1 }), target, { term: 'offer' })).rejects.toThrow(
      /pin "offer"/,
    );
    expect(await idsFound(seeing({ id: 1 }), target, { term: 'sales' })).toEqual([1]);
  });
});

describe('the rules', () => {
  test("run with type 'search', the permission and the options, also for an Association", async () => {
    const seen: unknown[] = [];
    const note = ({ type, entityClass, permission, isRoot, user }: any, option: unknown) =>
      seen.push([type, entityClass, permission, isRoot, option, user]);
    const { find } = await startSearch(
      [db.dataSource],
      [
        rule({ type: 'ORM' }, (criteria) => criteria.restrict(new AccessDenied())),
        rule({ type: 'search' }, (criteria) => {
          note(criteria, criteria.getOption('region'));
          if (criteria.isRoot) criteria.andExpression(new Association('account'));
        }),
      ],
    );
    const { count } = await find(undefined, target, {}, 'EDIT', { region: 'north' });
    expect(count).toBe(documents.filter(({ account }) => account).length);
    expect(seen).toEqual([
      ['search', Contact, 'EDIT', true, 'north', undefined],
      ['search', Account, 'EDIT', false, 'north', undefined],
      // Asked for the fields, whose VIEW restrictions hold under any permission.
      ['search', Contact, 'VIEW', true, 'north', undefined],
    ]);
  });

  test('do not run as system, or with checkRootEntity off', async () => {
    const denying = rule({}, nobody.Contact);
    const { find, context, helper } = await startSearch([db.dataSource], [denying]);
    const asSystem = await context.runAsSystem(() => helper.apply(target, {}));
    expect((await search(target.index, asSystem)).count).toBe(COUNT);
    expect((await find({}, target, {}, 'VIEW', { checkRootEntity: false })).count).toBe(COUNT);
    expect((await find(undefined, target)).count).toBe(0);
  });

  test('fail the search as they fail a query', async () => {
    const broken = { Contact: () => Promise.reject(new Error('no directory')) };
    await expect(app.find(broken, target)).rejects.toThrow('no directory');
    await expect(app.find(seeing({ nope: 1 }), target)).rejects.toThrow(
      /UserRule.*no field "nope"/,
    );
    await expect(app.find(seeing({ score: 'high' }), target)).rejects.toThrow(AccessRuleError);
  });
});

describe('lookups', () => {
  async function countingQueries(user: any) {
    const { logger } = db.dataSource;
    const { logQuery } = logger;
    let queries = 0;
    logger.logQuery = () => void queries++;
    const ids = await idsFound(user, target).finally(() => (logger.logQuery = logQuery));
    expect(ids).toEqual(await visibleTo(user));
    return queries;
  }

  test('are not made where the index can decide', async () => {
    const user = seeing([
      { source: Not('web'), score: MoreThan(0), active: true },
      { account: In(['1']) },
    ]);
    expect(await countingQueries(user)).toBe(0);
  });

  test('are few, however many conditions need one', async () => {
    const alternatives = Array.from({ length: 40 }, (_, id) => ({ id, name: 'sales' }));
    expect(await countingQueries(seeing(alternatives))).toBe(1);
  });

  test('give up to maxResolved ids, counted within the rest of the condition', async () => {
    const user = seeing({ id: In([1, 2, 3]), deletedAt: IsNull() });
    expect(await idsFound(user, { ...target, maxResolved: 3 })).toEqual([1, 2, 3]);
    await expect(app.find(user, { ...target, maxResolved: 2 })).rejects.toThrow(
      /Contact needs more ids from the database than the limit of 2.*maxResolved/,
    );
  });

  test("give a field's values in place of ids where they can", async () => {
    const user = { Contact: (criteria: any) => criteria.andExpression(new Association('account')) };
    expect(await idsFound(user, { ...target, maxResolved: 5 })).toEqual(await visibleTo(user));
    await expect(app.find(user, { ...target, maxResolved: 4 })).rejects.toThrow(
      /values of "account"/,
    );
  });

  test('take a list of 100,000 values on any kind of field', async () => {
    const list = Array.from({ length: 100_000 }, (_, index) => index + 2);
    for (const field of ['score', 'rank', 'price']) {
      const user = {
        Contact: (criteria: any) =>
          criteria.andExpression(new Comparison(new Path(field), 'NIN', list)),
      };
      expect(await idsFound(user, target)).toEqual(await visibleTo(user));
    }
  });

  test('pass the watch on unprotected queries', async () => {
    const other = await openDatabase('sqlite', ENTITIES);
    await seed(other.dataSource);
    const watched = await startSearch([other.dataSource], undefined, {
      unprotectedQueries: 'throw',
    });
    try {
      const unprotected = watched.context.run(agent, () => other.dataSource.manager.find(Contact));
      await expect(unprotected).rejects.toThrow(AccessRuleError);
      expect(sortedIds((await watched.find(agent, target)).hits)).toEqual(await visibleTo(agent));
    } finally {
      await watched.module.close();
      await other.close();
    }
  });

  test('go to the data source that has the entity, or to the one named', async () => {
    const unrelated = await openDatabase('sqlite', [Account]);
    const empty = await openDatabase('sqlite', ENTITIES);
    try {
      const two = await startSearch([unrelated.dataSource, db.dataSource, db.dataSource]);
      expect(sortedIds((await two.find(agent, target)).hits)).toEqual(await visibleTo(agent));
      const twins = await startSearch([empty.dataSource, db.dataSource]);
      await expect(twins.find(agent, target)).rejects.toThrow(/More than one data source/);
      expect((await twins.find(agent, { ...target, dataSource: empty.dataSource })).count).toBe(0);
      await expect((await startSearch([])).find(agent, target)).rejects.toThrow(/No data source/);
    } finally {
      await Promise.all([unrelated.close(), empty.close()]);
    }
  });
});

test.each<[string, any, RegExp]>([
  ['no index', { index: undefined }, /needs an index/],
  ['no entity', { entityClass: undefined }, /needs an entity class/],
  ['a class that is no entity', { entityClass: class Lead {} }, /has Lead/],
  ['an idField that the schema lacks', { idField: 'id' }, /"id" must be an 'enum' or 'number'/],
  ['a tokenised idField', { idField: 'name' }, /"name" must be an 'enum' or 'number'/],
  ['a mapping of an unknown field', { fields: { sauce: 'source' } }, /"sauce" does not/],
  ['a mapping to an unknown property', { fields: { source: 'sauce' } }, /mapped to "sauce"/],
  ['a limit of nothing', { maxResolved: 0 }, /maxResolved must be/],
  ['no limit', { maxResolved: Infinity }, /maxResolved must be/],
  ['an idOf that is no function', { idOf: 'id' }, /must be a function/],
  ['an idOf that gives nothing', { idOf: () => undefined }, /must be strings or numbers/],
])('a target with %s is refused', async (_title, change, message) => {
  const searching = app.find(agent, { ...target, ...change });
  await expect(searching).rejects.toThrow(AccessRuleError);
  await expect(searching).rejects.toThrow(message);
});

test('a field with the name of an operator is never filtered by', async () => {
  const index: any = create({ schema: { key: 'enum', not: 'enum' } });
  for (const { id, key, source } of documents) await insert(index, { id, key, not: source });
  const mapped = { ...target, index, fields: { not: 'source' } };
  expect(await idsFound(agent, mapped)).toEqual(await visibleTo(agent));
});
