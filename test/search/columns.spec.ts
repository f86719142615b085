import { Comparison, Path } from 'nestjs-access-rules';
import { EntitySchema } from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES, type DatabaseName, openDatabase } from '../support/databases.js';
import { indexOf, sortedIds, startSearch, withoutNulls } from './fixture.js';

/** A column, its type in the index, the stored values, and the values that rules ask for. */
type Case = [column: object, indexType: string, stored: unknown[], asked: unknown[]];

const WORDS = ['ab', 'AB', 'ab ', 'äb', 'cd'];
const words = (column: object): Case => [column, 'enum', WORDS, WORDS];
const lists = (column: object): Case => [
  column,
  'enum[]',
  [['a'], ['a', 'b'], ['b'], []],
  ['a', 'A', ['b', 'c']],
];
const numbers = (column: object): Case => [
  column,
  'enum[]',
  [[1], [1, 2], [2]],
  [1, '1', [2, '2']],
];

const COMMON: Case[] = [
  [{ type: 'simple-enum', enum: ['1', 'b', 'a'] }, 'enum', ['1', 'a', 'b'], [1, 'a', 'b']],
  [{ type: 'float' }, 'number', [0.1, 0.5, 2], [0.1, 0.5]],
  [{ type: 'date' }, 'enum', ['2024-01-01', '2024-01-02'], ['2024-01-01', '2024-01-02T10:00:00']],
  [{ type: 'bigint' }, 'enum', [1, '2', 3], [1, '2', 3n]],
  lists({ type: 'json' }),
  numbers({ type: 'json' }),
];

const CASES: Record<DatabaseName, Case[]> = {
  sqlite: [
    words({ type: 'varchar', collation: 'NOCASE' }),
    words({ type: 'text', collation: 'RTRIM' }),
  ],
  postgres: [
    words({ type: 'char', length: 4 }),
    words({ type: 'citext' }),
    words({ type: 'varchar', collation: 'C' }),
    lists({ type: 'text', array: true }),
    lists({ type: 'char', length: 2, array: true }),
    lists({ type: 'enum', enum: ['a', 'b'], array: true }),
    numbers({ type: 'int', array: true }),
    numbers({ type: 'enum', enum: [1, 2], array: true }),
  ],
  mariadb: [
    words({ type: 'char', length: 4 }),
    words({ type: 'text' }),
    words({ type: 'varchar', charset: 'utf8mb4', collation: 'utf8mb4_bin' }),
    words({ type: 'varchar', charset: 'latin1' }),
    lists({ type: 'set', enum: ['a', 'b'] }),
  ],
};

test.each(DATABASES)('search agrees with the query on each kind of column of %s', async (name) => {
  const cases = [...COMMON, ...CASES[name]];
  const byColumn = (value: (one: Case) => unknown) =>
    Object.fromEntries(cases.map((one, index) => [`c${index}`, value(one)]));
  const Sample = new EntitySchema<any>({
    name: 'Sample',
    columns: {
      id: { type: Number, primary: true },
      ...byColumn(([column]) => ({ ...column, nullable: true })),
    },
  });
  const { dataSource, close } = await openDatabase(name, [Sample]);
  try {
    for (let id = 0; id <= WORDS.length; id++) {
      await dataSource.manager.insert(Sample, {
        id,
        ...byColumn(([, , stored]) => stored[id] ?? null),
      });
    }
    const rows = await dataSource.manager.find(Sample);
    const index = await indexOf(
      { key: 'enum', ...byColumn(([, type]) => type) },
      rows.map((row) => withoutNulls({ ...row, id: `${row.id}`, key: row.id })),
    );
    const app = await startSearch(
      [dataSource],
      [rule({}, (criteria) => criteria.andExpression(criteria.user as any))],
    );

    for (const [position, [column, type, , asked]] of cases.entries()) {
      let found = 0;
      for (const operator of type === 'enum[]' ? ['CONTAINS'] : ['=', '<>', '<']) {
        for (const value of asked) {
          const user = new Comparison(new Path(`c${position}`), operator as any, value);
          const builder = dataSource.createQueryBuilder(Sample, 'sample');
          const expected = await app.context.run(user, () => app.acl.apply(builder).getMany());
          const { hits } = await app.find(user, { index, entityClass: Sample, idField: 'key' });
          expect([column, operator, value, sortedIds(hits)]).toEqual([
            column,
            operator,
            value,
            sortedIds(expected),
          ]);
          found += hits.length;
        }
      }
      expect(found).toBeGreaterThan(0);
    }
  } finally {
    await close();
  }
});
