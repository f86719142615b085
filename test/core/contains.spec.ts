import { EntitySchema } from 'typeorm';
import { AccessRuleError, Comparison, Path } from 'nestjs-access-rules';
import { DATABASES } from '../support/databases.js';
import { is, useDatabase } from './harness.js';

const TEXTS = ['Call me', 'recall', '100%', 'a_b', 'axb', 'back\\slash', "it's", 'é😀', '', null];
const LISTS = [['a', 'b'], ['ab'], ['A'], ['%', 'x y', '"q"'], [], null];
const NUMBERS = [[1, 2], [12], [3], [], null];
const ROLES = [['agent'], ['admin', 'agent'], [], null];
const ODD_JSON = [{ a: 'a' }, 'a', [['a']], [{ a: 'a' }], ['1'], [1], [true], [null, 'a']];
const KEY = 'abcdef01-1111-4111-8111-111111111111';

const where = <T>(cells: (T | null)[], holds: (cell: T) => boolean) =>
  cells.flatMap((cell, n) => (cell !== null && holds(cell) ? [n] : []));

describe.each(DATABASES)('CONTAINS on %s', (name) => {
  const lists = {
    csv: { type: 'simple-array' },
    simpleJson: { type: 'simple-json' },
    json: { type: 'json' },
    ...(name === 'postgres' && {
      jsonb: { type: 'jsonb' },
      array: { type: 'varchar', array: true },
    }),
  };
  const numbers = {
    jsonNumbers: { type: 'json' },
    csvNumbers: { type: 'simple-array' },
    ...(name === 'postgres' && { arrayNumbers: { type: 'int', array: true } }),
  };
  const others = {
    text: { type: String },
    part: { type: String },
    key: { type: 'uuid' },
    odd: { type: 'json' },
    roles: {
      enum: ['admin', 'agent'],
      ...(name === 'mariadb' ? { type: 'set' } : { type: 'simple-enum', array: true }),
    },
  };
  const columns = Object.entries({ ...lists, ...numbers, ...others });
  const Sample = new EntitySchema<any>({
    name: 'Sample',
    columns: {
      n: { type: Number, primary: true },
      ...Object.fromEntries(columns.map(([key, column]) => [key, { ...column, nullable: true }])),
    } as never,
  });
  const db = useDatabase(name, [Sample], async ({ manager }) => {
    // TypeORM 0.3 gives an enum array on SQLite a check that only a single member passes.
    if (name === 'sqlite') await manager.query('PRAGMA ignore_check_constraints = ON');
    for (const [n, text] of TEXTS.entries()) {
      await manager.insert(Sample, {
        ...{ n, text, part: n < 9 ? 'all' : null, key: n ? null : KEY },
        ...{ odd: ODD_JSON[n] ?? null, roles: ROLES[n] ?? null },
        ...Object.fromEntries(Object.keys(lists).map((key) => [key, LISTS[n] ?? null])),
        ...Object.fromEntries(Object.keys(numbers).map((key) => [key, NUMBERS[n] ?? null])),
      });
    }
  });
  const containing = (field: string, value: unknown) =>
    db.visible(Sample, is(field, 'CONTAINS', value));

  test.each(['call', 'Call', '%', '_', 'a_b', '\\', "'", 'e', 'é', '😀', ' ', '', 10])(
    'a literal substring: %p',
    async (part) => {
      const expected = where(TEXTS, (text) => text.includes(String(part)));
      expect(await containing('text', part)).toEqual(expected);
    },
  );

  test('a part of a uuid', async () => {
    expect(await containing('key', 'cdef')).toEqual([0]);
  });

  test('with a Path on the right', async () => {
    expect(await containing('text', new Path('part'))).toEqual([0, 1]);
    const within = new Comparison('we recall 100%', 'CONTAINS', new Path('text'));
    expect(await db.visible(Sample, within)).toEqual([1, 2, 8]);
  });

  test.each(Object.keys(lists))('any-of on %s', async (field) => {
    for (const wanted of ['a', 'A', 'a,b', '', '%', '_', '"q"', ['b', 'ab'], ['x y', 'no'], []]) {
      expect([wanted, await containing(field, wanted)]).toEqual([
        wanted,
        where(LISTS, (list) => [wanted].flat().some((one) => list.includes(one))),
      ]);
    }
  });

  test.each(Object.keys(numbers))('any-of numbers on %s', async (field) => {
    expect(await containing(field, 1)).toEqual([0]);
    expect(await containing(field, [2, 3, 4])).toEqual([0, 2]);
  });

  test('any-of on a list of enum members, also with names that the enum lacks', async () => {
    expect(await containing('roles', 'agent')).toEqual([0, 1]);
    expect(await containing('roles', ['admin', 'unheard-of'])).toEqual([1]);
  });

  test('JSON matches only the direct members of an array, by type', async () => {
    expect(await containing('odd', 'a')).toEqual([7]);
    expect(await containing('odd', '1')).toEqual([4]);
    expect(await containing('odd', 1)).toEqual([5]);
    expect(await containing('odd', true)).toEqual([6]);
  });

  test('any-of 100,000 values on JSON', async () => {
    const wanted = Array.from({ length: 100_000 }, (_, index) => index + 3);
    expect(await containing('jsonNumbers', wanted)).toEqual([1, 2]);
  });

  test("the caller's parameters may be named like SQL types", async () => {
    const parameters = { text: 0, jsonb: 0, numeric: 0 };
    for (const expression of [is('text', 'CONTAINS', 'Call'), is('json', 'CONTAINS', 'a')]) {
      const query = db.query(Sample, expression).where('row.n >= :text', parameters);
      expect(await query.getCount()).toBe(1);
    }
  });

  test.each([
    ['n', 1, /needs a text, array or JSON column/],
    ['text', ['a', 'b'], /needs one string/],
    ['json', [{ a: 1 }], /needs strings, numbers or booleans/],
    ['json', 1n, /no bigint/],
    ['csv', 'a\0', /needs strings, numbers or booleans/],
    ['csv', Array.from({ length: 1001 }, (_, index) => index), /at most 1000/],
    ['json', new Path('text'), /needs text/],
  ] as const)('refuses a misfit on %s (%#)', async (field, value, message) => {
    const error = await containing(field, value).catch((error) => error);
    expect(error).toBeInstanceOf(AccessRuleError);
    expect(error.message).toMatch(message);
    expect(error.message).toContain(`Sample.${field}`);
  });
});
