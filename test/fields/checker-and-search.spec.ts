import { search } from '@orama/orama';
import {
  AccessDenied,
  AccessRuleError,
  AuthorizationChecker,
  SearchResolver,
  where,
} from 'nestjs-access-rules';
import { IsNull } from 'typeorm';
import { indexOf, sortedIds, startSearch } from '../search/fixture.js';
import { rule, startApp } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { Contract, Employee, Memo, Paper, ROWS, useStaff } from './support/staff.js';

const employee = (id: number) => Object.assign(new Employee(), { id });
const ALL = ['salary', 'address', 'team', 'desk'];

describe.each(DATABASES)('fields outside queries on %s', (name) => {
  const staff = useStaff(name);
  const check = <T>(ask: (checker: AuthorizationChecker) => Promise<T>) =>
    staff.app.context.run({ id: 1 }, () => ask(staff.app.module.get(AuthorizationChecker)));

  describe('the checker', () => {
    test.each([
      [1, 'salary', true],
      [2, 'salary', false],
      [2, 'name', true],
      [2, 'address.city', false],
      [2, 'team', false],
      [6, 'name', false],
      [9, 'name', false],
    ])('isGranted of employee %d, field %s', async (id, field, expected) => {
      expect(await check((checker) => checker.isGranted('VIEW', employee(id), { field }))).toBe(
        expected,
      );
      expect(
        (await check((checker) => checker.explain('VIEW', employee(id), { field }))).isGranted,
      ).toBe(expected);
    });

    test('isGranted of a class is false only for a field that is denied outright', async () => {
      const { module } = await startApp([
        rule({}, (criteria) =>
          criteria
            .restrictField('salary', new AccessDenied())
            .restrictField('note', where({ boss: 1 })),
        ),
      ]);
      const { manager } = staff.source;
      const ask = (field: string) =>
        module.get(AuthorizationChecker).isGranted('CREATE', Employee, { field, manager });
      expect([await ask('salary'), await ask('note'), await ask('name')]).toEqual([
        false,
        true,
        true,
      ]);
    });

    test('an unknown field is an error', async () => {
      const answer = check((checker) => checker.isGranted('VIEW', employee(1), { field: 'salry' }));
      await expect(answer).rejects.toThrow('Employee has no field "salry"');
    });

    test('deniedFields answers for each object, by the class of its row', async () => {
      const papers = [
        [Contract, 1],
        [Paper, 2],
        [Memo, 4],
      ] as const;
      const objects = [
        ...[1, 2, 6, 9].map(employee),
        ...papers.map(([Class, id]) => Object.assign(new Class(), { id })),
      ];
      const denied = await check((checker) => checker.deniedFields('VIEW', objects));
      expect(denied).toEqual([[], ALL, ALL, ALL, [], ['title', 'fee'], []]);
      expect(await check((checker) => checker.deniedFields('EDIT', [employee(2)]))).toEqual([[]]);
    });
  });

  describe('explain', () => {
    test("shows each field's condition, also under another permission", async () => {
      const { aliases, text } = await staff.as(1, ({ apply, plain }) =>
        staff.app.acl.explain(apply(plain(Employee, 'e'), 'EDIT')),
      );
      expect(
        aliases.map(({ permission, fields }) => [permission, fields && Object.keys(fields)]),
      ).toEqual([
        ['EDIT', undefined],
        ['VIEW', ALL],
      ]);
      expect(text).toMatch(/field salary: .*boss = 1/);
    });

    test('names the rule that denies a field', async () => {
      const { text, failedRules } = await check((checker) =>
        checker.explain('VIEW', employee(2), { field: 'salary' }),
      );
      expect(failedRules).toEqual(['StaffRule']);
      expect(text).toMatch(/^VIEW of salary in this Employee is denied by StaffRule/);
    });
  });

  describe('search', () => {
    const PayRule = rule({ entityClass: Employee }, (criteria) => {
      if (criteria.permission === 'VIEW')
        criteria.restrictField(['salary', 'address', 'team'], where({ boss: 1 }));
      const { boss } = criteria.user as { boss?: number };
      if (boss) criteria.andExpression(where({ boss }));
    });
    const targetWith = async (schema: object, more: (row: any) => object, fields?: object) => {
      const documents = ROWS.employee.map((row) => ({
        id: String(row.id),
        key: row.id,
        name: row.name,
        ...more(row),
      }));
      const index = await indexOf({ key: 'enum', name: 'string', ...schema }, documents);
      return { index, entityClass: Employee, idField: 'key', fields };
    };

    test.each([
      ['salary', { salary: 'number' }, ({ salary }) => ({ salary }), undefined],
      ['salary', {}, ({ salary }) => ({ salary }), undefined],
      ['salary', { pay: 'number' }, ({ salary }) => ({ pay: salary }), { pay: 'salary' }],
      [
        'address',
        { address: { city: 'string' } },
        ({ city }) => ({ address: { city } }),
        undefined,
      ],
      ['address', { town: 'string' }, ({ city }) => ({ town: city }), { town: 'address.city' }],
      ['team', { team: 'enum' }, (row) => ({ team: row.team_id }), undefined],
    ])(
      'is refused where the index holds %s as %j, unless no row hides it',
      async (field, schema, more, fields) => {
        const { find } = await startSearch([staff.source], [PayRule]);
        const target = await targetWith(schema, more, fields);
        for (const permission of ['VIEW', 'EDIT']) {
          const found = find({}, target, {}, permission);
          await expect(found).rejects.toThrow(AccessRuleError);
          await expect(found).rejects.toThrow(`Employee.${field}`);
        }
        expect(sortedIds((await find({ boss: 1 }, target)).hits)).toEqual([1, 3, 5]);
      },
    );

    test('finds every visible row of an index that holds no restricted field', async () => {
      const { find } = await startSearch([staff.source], [PayRule]);
      expect((await find({}, await targetWith({}, () => ({})))).count).toBe(6);
    });

    test('does not return a document whose row is gone', async () => {
      const { helper, context } = await startSearch(
        [staff.source],
        [rule({}, (criteria) => criteria.restrictField('salary', where({ note: IsNull() })))],
      );
      const documents = [1, 99].map((key) => ({ id: String(key), key, salary: 1 }));
      const index = await indexOf({ key: 'enum', salary: 'number' }, documents);
      const params = await context.run({}, () =>
        helper.apply({ index, entityClass: Employee, idField: 'key' }, {}),
      );
      expect(sortedIds((await search(index, params)).hits)).toEqual([1]);
    });

    test("of another engine is refused for what its target's fields or holds name", async () => {
      const { module, context } = await startSearch([staff.source], [PayRule]);
      const key = { type: 'number' } as const;
      const resolve = (more: object) =>
        context.run({}, () =>
          module
            .get(SearchResolver)
            .resolve({ entityClass: Employee, idField: 'key', fields: { key }, ...more }),
        );
      await expect(resolve({ fields: { key, salary: key } })).rejects.toThrow('Employee.salary');
      await expect(resolve({ holds: ['address.street'] })).rejects.toThrow('Employee.address');
      expect((await resolve({ holds: ['name'] })).kind).toBe('AccessGranted');
    });
  });
});
