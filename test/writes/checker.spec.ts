import fc from 'fast-check';
import {
  AccessDenied,
  AccessGranted,
  AccessRuleError,
  Association,
  AuthorizationChecker,
  Comparison,
  CompositeExpression,
  type Expression,
  NullComparison,
  Path,
  Related,
} from 'nestjs-access-rules';
import { rule, startApp } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { Account, Contact, Tag, useCrm } from './crm.js';

const compare = (field: string, values: fc.Arbitrary<unknown>) =>
  fc
    .tuple(fc.constantFrom('=', '<>', '<', '>='), values)
    .map(([operator, value]) => new Comparison(new Path(field), operator as any, value));
const small = fc.integer({ min: 0, max: 3 });

const { condition } = fc.letrec<{ condition: Expression }>((tie) => ({
  condition: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(compare('score', small), compare('account', small), compare('owner', small)),
    fc.constantFrom<Expression>(
      new AccessDenied(),
      new AccessGranted(),
      new NullComparison(new Path('account')),
      new Association('account'),
      new Association('tags', 'VIEW'),
    ),
    fc
      .tuple(compare('id', small), fc.boolean())
      .map(([inner, not]) => new Related('tags', inner, not)),
    fc
      .tuple(
        fc.constantFrom('AND', 'OR'),
        fc.array(tie('condition'), { minLength: 2, maxLength: 3 }),
      )
      .map(([type, parts]) => new CompositeExpression(type as any, parts)),
  ),
}));

describe.each(DATABASES)('on %s', (target) => {
  const crm = useCrm(target, { isAsync: true });
  const stub = (id: unknown) => Object.assign(new Contact(), { id });

  test('isGranted agrees with the list for every row', async () => {
    let rules: Record<string, Expression> = {};
    const { module, acl } = await startApp([
      { provide: 'source', useValue: crm.dataSource },
      rule({ entityClass: Contact }, (criteria) =>
        criteria.andExpression(rules[criteria.permission]),
      ),
      rule({ entityClass: [Account, Tag] }, (criteria) =>
        criteria.andExpression(new Comparison(new Path('secret'), '=', false)),
      ),
    ]);
    const checker = module.get(AuthorizationChecker);
    const data = fc.array(fc.tuple(small, small), { minLength: 5, maxLength: 5 });
    const answers = new Set<boolean>();

    await fc.assert(
      fc.asyncProperty(condition, condition, data, async (VIEW, EDIT, rows) => {
        rules = { VIEW, EDIT };
        for (const [index, [score, account]] of rows.entries()) {
          await crm.dataSource.manager.update(Contact, index + 1, {
            score,
            account: account ? { id: account } : null,
          });
        }
        const all = await crm.dataSource.manager.find(Contact);
        const batch = await checker.grants(['VIEW', 'EDIT'], all);
        for (const permission of ['VIEW', 'EDIT'] as const) {
          const listed = await acl
            .apply(crm.dataSource.createQueryBuilder(Contact, 'c'), permission)
            .getMany();
          const expected = all.map(({ id }) => listed.some((one) => one.id === id));
          expect(await Promise.all(all.map((one) => checker.isGranted(permission, one)))).toEqual(
            expected,
          );
          expect(batch.map((granted) => granted[permission])).toEqual(expected);
          if (listed.length > 0) expect(await checker.isGranted(permission, Contact)).toBe(true);
          for (const answer of expected) answers.add(answer);
        }
      }),
      { seed: 5, numRuns: 60 },
    );
    expect(answers.size).toBe(2);
  });

  test('the stored row is judged, not the object', async () => {
    const granted = (object: object) => crm.as(() => crm.checker.isGranted('EDIT', object));
    expect(await granted(Object.assign(stub(5), { ownerId: 1, status: 'open' }))).toBe(false);
    expect(await granted(Object.assign(stub('1'), { ownerId: 2 }))).toBe(true);
    expect([await granted(stub(99)), await granted(stub('1 or so'))]).toEqual([false, false]);
    expect(await crm.app.context.runAsSystem(() => crm.checker.isGranted('EDIT', stub(5)))).toBe(
      true,
    );
  });

  test('a class is denied only outright', async () => {
    expect(await crm.as(() => crm.checker.isGranted('CREATE', Contact))).toBe(true);
    expect(await crm.as(() => crm.checker.isGranted('ASSIGN', Contact))).toBe(false);
    expect(await crm.checker.isGranted('VIEW', Contact)).toBe(false);
  });

  test('a page of objects takes one query', async () => {
    const queries: string[] = [];
    crm.dataSource.subscribers.push({ beforeQuery: ({ query }) => void queries.push(query) });
    const granted = await crm.as(() =>
      crm.checker.grants(['VIEW', 'EDIT', 'DELETE'], [5, 4, 3, 1, 3].map(stub)),
    );
    crm.dataSource.subscribers.pop();
    expect(granted.map((one) => Object.values(one).map(Number).join(''))).toEqual([
      '000',
      '100',
      '101',
      '111',
      '101',
    ]);
    expect(queries).toHaveLength(1);
  });

  test.each<[unknown, RegExp]>([
    [new Contact(), /no primary key/],
    [{ id: 1 }, /entityClass/],
    [null, /not on null/],
    [new Date(), /Date is an entity of none/],
  ])('%p is refused', async (object, message) => {
    const check = crm.as(() => crm.checker.isGranted('VIEW', object as object));
    await expect(check).rejects.toThrow(AccessRuleError);
    await expect(check).rejects.toThrow(message);
  });
});
