import { update } from '@orama/orama';
import fc from 'fast-check';
import {
  AccessDenied,
  AccessGranted,
  Association,
  Comparison,
  CompositeExpression,
  Criteria,
  Exists,
  Negation,
  Now,
  NullComparison,
  Path,
  Related,
  Subquery,
  WithinTree,
} from 'nestjs-access-rules';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';
import {
  Account,
  Contact,
  contactDocuments,
  COUNT,
  day,
  ENTITIES,
  indexOf,
  SCHEMA,
  type SearchApp,
  seed,
  sortedIds,
  SOURCES,
  startSearch,
} from './fixture.js';

const RUNS = Number(process.env.SEARCH_RUNS ?? 150);

const VALUES: Record<string, unknown[]> = {
  id: [1, '2', 30, 59n],
  name: ['sales', 'SALES', 'support'],
  source: [...SOURCES, 7, 'CALL'],
  stage: [1, '2', 10],
  score: [-1, 0, '1', 2, 1.5, '2.5', 9],
  rank: [0, '1', '02', 2],
  weight: [0.1, 1, 2],
  rate: [1, '1.50', 1.5],
  price: [1, 1.5, 2],
  active: [true, false, 1],
  seenAt: [day(1), day(2), day(4)],
  'address.city': ['Oslo', 'OSLO', 'Rome'],
  account: [1, '2', { id: 3 }],
};

const one = fc.constantFrom;
const comparison = (values: Record<string, unknown[]>) =>
  one(...Object.keys(values)).chain((field) => {
    const value = one(...values[field]);
    return fc
      .oneof(
        fc.tuple(one('=', '<>', '<', '<=', '>', '>='), value, fc.integer({ min: 0, max: 5 })),
        fc.tuple(one('IN', 'NIN'), fc.array(value, { maxLength: 6 }), one(1)),
      )
      .map(([operator, right, side]) =>
        side === 0
          ? new Comparison(right, operator, new Path(field))
          : new Comparison(new Path(field), operator, right),
      );
  });

const onAccount = fc.oneof(
  comparison({ tier: ['a', 'b', 'B'], id: [1, 3, 4] }),
  fc.boolean().map((not) => new NullComparison(new Path('tier'), not)),
);
const accounts = (expression: any, select?: string) =>
  new Subquery(Account, 'a', new Criteria('ORM', Account, 'a').andExpression(expression), select);
const correlated = (field: string, expression: any) =>
  new CompositeExpression('AND', [
    new Comparison(new Path('id'), '=', new Path(field, 'Contact')),
    expression,
  ]);

const leaf = fc.oneof(
  { weight: 12, arbitrary: comparison(VALUES) },
  fc
    .tuple(one(...Object.keys(VALUES), 'deletedAt', 'labels'), fc.boolean())
    .map(([field, not]) => new NullComparison(new Path(field), not)),
  fc
    .tuple(one('name', 'source'), one('al', 'secret', 'C'))
    .map(([field, part]) => new Comparison(new Path(field), 'CONTAINS', part)),
  fc
    .tuple(one('labels', 'codes'), fc.subarray<any>(['x', 'X', 'y', '7', 7, 1, 'x,y']))
    .map(([field, members]) => new Comparison(new Path(field), 'CONTAINS', members)),
  fc
    .tuple(
      one('name', 'source'),
      one('STARTS_WITH', 'ENDS_WITH', 'EQ_IGNORE_CASE'),
      one('sales', 'ca', 'L', 'll'),
    )
    .map(([field, operator, text]) => new Comparison(new Path(field), operator, text)),
  comparison(VALUES).map((inner) => new Negation(inner)),
  one<any[]>(
    new Negation(new Association('account')),
    new Comparison(new Path('seenAt'), '<', new Now()),
    new Comparison(new Path('codes.missing'), '<>', 1),
  ),
  fc
    .tuple(onAccount, onAccount)
    .map(
      ([inner, through]) =>
        new WithinTree(new Path('account'), accounts(inner, 'id'), 'parent', through),
    ),
  one<any[]>(
    new AccessDenied(),
    new AccessGranted(),
    new Comparison(new Path('score'), '>', new Path('rank')),
    new Related('address', new Comparison(new Path('city'), '=', 'Oslo')),
    new Related('address', new Comparison(new Path('city'), '=', 'Oslo'), true),
  ),
  one(new Association('account'), new Association('tags')),
  fc.tuple(onAccount, fc.boolean()).map(([inner, not]) => new Related('account', inner, not)),
  fc
    .tuple(comparison({ id: [1, 2] }), fc.boolean())
    .map(([inner, not]) => new Related('tags', inner, not)),
  fc
    .tuple(one('account', 'score'), onAccount)
    .map(([field, inner]) => new Related('account', correlated(field, inner))),
  fc
    .tuple(one('account', 'score', 'price'), onAccount, fc.boolean())
    .map(([field, inner, not]) => new Exists(accounts(correlated(field, inner)), not)),
  fc.tuple(onAccount, fc.boolean()).map(([inner, not]) => new Exists(accounts(inner), not)),
  fc
    .tuple(one('account', 'rank'), one('IN', 'NIN'), onAccount, one('id', 'parent'))
    .map(
      ([field, operator, inner, select]) =>
        new Comparison(new Path(field), operator, accounts(inner, select)),
    ),
  onAccount.map((inner) => new WithinTree(new Path('account'), accounts(inner, 'id'), 'parent')),
);

const composite = (part: fc.Arbitrary<any>) =>
  fc
    .tuple(one('AND', 'OR'), fc.array(part, { minLength: 2, maxLength: 3 }))
    .map(([type, parts]) => new CompositeExpression(type, parts));
const expression = fc.oneof(leaf, composite(leaf), composite(fc.oneof(leaf, composite(leaf))));
const changes = fc.array(
  fc.tuple(one('andExpression', 'orExpression', 'setExpression', 'restrict'), expression),
  { minLength: 1, maxLength: 2 },
);

describe.each(DATABASES)('a protected search on %s', (name) => {
  let db: TestDatabase;
  let app: SearchApp;
  let indexes: any[];

  beforeAll(async () => {
    db = await openDatabase(name, ENTITIES);
    await seed(db.dataSource);
    app = await startSearch([db.dataSource]);
    const documents = await contactDocuments(db.dataSource);
    const numeric = { rank: 'number', account: 'number', stage: 'number' };
    const rewritten = await indexOf({ ...SCHEMA, ...numeric }, documents);
    for (const document of documents.slice(0, 40)) {
      await update(rewritten, document.id, { ...document, score: 99, account: 99 });
      await update(rewritten, document.id, document);
    }
    indexes = [
      await indexOf(SCHEMA, documents),
      await indexOf(SCHEMA, await contactDocuments(db.dataSource, String)),
      await indexOf({ key: 'enum', name: 'string', source: 'string' }, documents),
      await indexOf({ ...SCHEMA, key: 'number' }, documents),
      rewritten,
    ];
  });
  afterAll(() => db?.close());

  test('finds exactly the rows that the protected query finds', async () => {
    let partial = 0;
    const property = fc.asyncProperty(
      changes,
      onAccount,
      fc.boolean(),
      async (calls, related, isSlow) => {
        const rules = (criteria: any) => calls.forEach(([method, part]) => criteria[method](part));
        const user = {
          Contact: isSlow ? async (criteria: any) => rules(await criteria) : rules,
          Account: async (criteria: any) => criteria.andExpression(related),
          Tag: (criteria: any) => criteria.andExpression(new Comparison(new Path('id'), '=', 1)),
        };
        const builder = db.dataSource.createQueryBuilder(Contact, 'Contact').withDeleted();
        const rows = await app.context.run(user, () => app.acl.apply(builder).getMany());
        for (const index of indexes) {
          const { hits, count } = await app.find(user, {
            index,
            entityClass: Contact,
            idField: 'key',
          });
          expect([sortedIds(hits), count]).toEqual([sortedIds(rows), rows.length]);
        }
        if (rows.length > 0 && rows.length < COUNT) partial++;
      },
    );
    await fc.assert(property, { seed: 6, numRuns: RUNS });
    expect(partial).toBeGreaterThan(RUNS / 2);
  }, 600_000);
});
