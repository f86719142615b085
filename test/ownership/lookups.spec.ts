import {
  Comparison,
  CompositeExpression,
  Criteria,
  type Expression,
  Path,
  Related,
  Subquery,
  WithinTree,
} from 'nestjs-access-rules';
import { rule, startApp } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';
import { Contact, ENTITIES, idsOf, seed, startOwnership, Unit, User } from './fixture.js';
import { expectedIds } from './oracle.js';

const is = (field: string, value: unknown) => new Comparison(new Path(field), '=', value);
const users = (where: Expression, select = 'id') =>
  new Subquery(User, 'u', new Criteria('ORM', User, 'u').andExpression(where), select);
const idIn = (subquery: Subquery) => new Comparison(new Path('id'), 'IN', subquery);
const either = (...expressions: Expression[]) => new CompositeExpression('OR', expressions);

// The SQL visitor writes these shapes in special ways, for the sake of the ownership rules.
describe.each(DATABASES)('rewritten lookups on %s', (name) => {
  let db: TestDatabase;
  beforeAll(async () => {
    db = await openDatabase(name, ENTITIES);
    await seed(db.dataSource);
  });
  afterAll(() => db.close());

  const inUnit2 = new Related('units', is('id', 2));
  const below2 = new Subquery(
    Unit,
    'top',
    new Criteria('ORM', Unit, 'top').andExpression(is('id', 2)),
    'id',
  );
  test.each<[string, any, Expression, number[]]>([
    ['a value or a subquery', User, either(is('id', 7), idIn(users(inUnit2))), [2, 3, 7]],
    ['a value beyond the column', User, either(is('id', 2 ** 40), idIn(users(inUnit2))), [2, 3]],
    ['a fraction', User, either(is('id', 6.6), idIn(users(inUnit2))), [2, 3]],
    [
      'a value or a correlated subquery',
      Unit,
      either(is('id', 9), idIn(users(is('id', new Path('organization', 'e')), 'units'))),
      [1, 9],
    ],
    [
      'a value of another field',
      Unit,
      either(is('parent', 6), idIn(users(is('id', 4), 'units'))),
      [5, 7],
    ],
    [
      "a column of the junction's target",
      User,
      idIn(users(new Related('units', is('parent', 1)))),
      [2, 3, 5],
    ],
    ['no such member', User, idIn(users(new Related('organizations', is('id', 1), true))), [6, 10]],
    [
      'the members of filtered rows',
      Unit,
      idIn(users(new Related('organizations', is('id', 2)), 'units')),
      [3, 6, 7],
    ],
    [
      'a tree behind a to-many',
      User,
      new Related('units', new WithinTree(new Path('id'), below2, 'parent')),
      [2, 3, 4],
    ],
  ])('%s', async (_, entity, expression, expected) => {
    const Lookup = rule({ entityClass: entity }, (criteria) => criteria.andExpression(expression));
    const { acl } = await startApp([Lookup]);
    const rows = await acl.apply(db.dataSource.createQueryBuilder(entity, 'e')).getMany();
    expect(idsOf(rows)).toEqual(expected);
  });

  test('DEEP holds in pages, counts and joins from either side', async () => {
    const { acl, context } = await startOwnership(db.dataSource);
    const user = { id: 1, organizationId: 1, level: 'DEEP' };
    const expected = expectedIds('Contact', user);
    await context.run(user, async () => {
      const manager = acl.manager(db.dataSource.manager);
      const [page, total] = await manager.findAndCount(Contact, {
        relations: { owner: { units: true } },
        order: { id: 'ASC' },
        skip: 1,
        take: 2,
      });
      expect([idsOf(page), total]).toEqual([expected.slice(1, 3), expected.length]);
      const owners = await manager.find(User, { relations: { contacts: true } });
      expect(idsOf(owners.flatMap(({ contacts }) => contacts))).toEqual(expected);
    });
  });

  test("a relation builder gives a visible row's owner, and not a hidden row's", async () => {
    const { acl, context } = await startOwnership(db.dataSource);
    await context.run({ id: 2, organizationId: 1, levels: { Contact: 'LOCAL' } }, async () => {
      const builder = () => acl.manager(db.dataSource.manager).createQueryBuilder();
      const ownerOf = (id: number) => builder().relation(Contact, 'owner').of(id).loadMany();
      expect(idsOf(await ownerOf(1031))).toEqual([3]);
      expect(await ownerOf(1041)).toEqual([]);
    });
  });
});
