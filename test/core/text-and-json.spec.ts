import fc from 'fast-check';
import { Comparison, Negation, NullComparison, Path, Value, where } from 'nestjs-access-rules';
import { EntitySchema, ILike, JsonContains, Like, Not } from 'typeorm';
import { DATABASES } from '../support/databases.js';
import { ON_TYPEORM_0_3_20 } from '../support/typeorm.js';
import { is, useDatabase } from './harness.js';

// prettier-ignore
const TEXTS = [
  'a_b@example.test', 'aXb@example.test', 'A_B@Example.Test', 'a_b/', 'a_b/c', 'aXb/c', 'A_b/c', 'a%', 'a\\b', 'a!b',
  'a*', 'a?', '[a]', 'a', 'a ', 'A', '', 'é', 'É', 'e', 'Élan_1', 'élAN_1', 'k', '\u212a', '7', "o'k", ':x', '😀a',
];
const LEAVES = [
  'public',
  'Public',
  'public ',
  '1',
  '',
  'é"',
  'null',
  1,
  2,
  1.5,
  -3,
  true,
  false,
  null,
];
const DOCUMENTS = [
  ...LEAVES.map((v) => ({ v, deep: { 'a b': v } })),
  ...[{}, { v: ['public', 1] }, { v: { v: 1 } }, [{ v: 1 }], { V: 1 }, null],
];
const ROWS = [...TEXTS, null].map((word, n) => ({
  n,
  word,
  other: TEXTS[(n * 5) % TEXTS.length],
  count: n % 3,
  settings: DOCUMENTS[n % DOCUMENTS.length] as any,
  plain: DOCUMENTS[n % DOCUMENTS.length] as any,
}));

// The Kelvin sign is no capital k.
const fold = (text: string) => text.replace(/[^\u212a]/gu, (one) => one.toLowerCase());
const TESTS = {
  STARTS_WITH: (a: string, b: string) => a.startsWith(b),
  ENDS_WITH: (a: string, b: string) => a.endsWith(b),
  EQ_IGNORE_CASE: (a: string, b: string) => fold(a) === fold(b),
};
const numbers = (holds: (row: (typeof ROWS)[number]) => unknown) =>
  ROWS.filter(holds).map(({ n }) => n);

/** What a comparison means for a value in JSON. */
function jsonHolds(left: any, operator: string, right: any): boolean {
  if (operator === 'NIN' && right.length === 0) return true;
  if (left == null) return false;
  if (operator === '<>') return left !== right;
  if (operator === 'IN' || operator === 'NIN') return right.includes(left) === (operator === 'IN');
  if (operator === 'CONTAINS' && Array.isArray(left)) return left.includes(right);
  if (typeof left !== typeof right) return false;
  if (operator === 'CONTAINS') return typeof left === 'string' && left.includes(right);
  if (operator in TESTS) return typeof left === 'string' && TESTS[operator](left, right);
  return operator.includes(left === right ? '=' : left < right ? '<' : '>');
}

describe.each(DATABASES)('text and JSON on %s', (name) => {
  const Item = new EntitySchema<any>({
    name: 'Item',
    columns: {
      n: { type: 'int', primary: true },
      word: { type: 'varchar', length: 50, nullable: true },
      other: { type: 'varchar', length: 50 },
      count: { type: 'int' },
      settings: { type: name === 'postgres' ? 'jsonb' : 'json', nullable: true },
      plain: { type: 'simple-json', nullable: true },
      // In 0.3.20 a schema cannot declare a virtual column.
      ...(!ON_TYPEORM_0_3_20 && {
        shout: {
          type: 'varchar',
          virtualProperty: true,
          query: (row) => `SELECT upper(${row}.other)`,
        },
      }),
    },
    indices: [{ name: 'by_word', columns: ['word'] }],
  });
  const charset = name === 'mariadb' ? { charset: 'utf8mb4' } : {};
  const db = useDatabase(
    name,
    [Item],
    ({ manager }) => manager.insert(Item, structuredClone(ROWS)),
    charset,
  );
  const visible = (given: any) => db.visible(Item, given);

  test.each(Object.keys(TESTS))('%s takes each character literally', async (operator: any) => {
    for (const text of TEXTS) {
      const expected = numbers(({ word }) => word !== null && TESTS[operator](word, text));
      expect([text, await visible(is('word', operator, text))]).toEqual([text, expected]);
    }
  });

  test.each(['STARTS_WITH', 'ENDS_WITH'])('%s with a path on its right', async (operator: any) => {
    const holds = TESTS[operator];
    expect(await visible(is('word', operator, new Path('other')))).toEqual(
      numbers(({ word, other }) => word !== null && holds(word, other)),
    );
    expect(await visible(new Comparison('a_b/c', operator, new Path('word')))).toEqual(
      numbers(({ word }) => word !== null && holds('a_b/c', word)),
    );
  });

  test('EQ_IGNORE_CASE either way round, and between two columns', async () => {
    for (const text of ['k', 'É', 'a_b@EXAMPLE.test']) {
      expect(await visible(new Comparison(text, 'EQ_IGNORE_CASE', new Path('word')))).toEqual(
        numbers(({ word }) => word !== null && fold(word) === fold(text)),
      );
    }
    const ascii = is('n', '<', TEXTS.indexOf('é'));
    const same = await visible(is('word', 'EQ_IGNORE_CASE', new Path('other')));
    expect((await visible(ascii)).filter((n) => same.includes(n))).toEqual(
      numbers(({ n, word, other }) => n < TEXTS.indexOf('é') && fold(word!) === fold(other)),
    );
  });

  test('an index serves STARTS_WITH', async () => {
    const runner = db.dataSource.createQueryRunner();
    try {
      if (name === 'postgres') {
        await runner.query(
          'CREATE INDEX by_start ON item (word text_pattern_ops); SET enable_seqscan = off',
        );
      }
      const [sql, values] = db
        .query(Item, is('word', 'STARTS_WITH', 'a_b/'))
        .getQueryAndParameters();
      const plan = await runner.query(
        `EXPLAIN ${name === 'sqlite' ? 'QUERY PLAN' : ''} ${sql}`,
        values,
      );
      expect(JSON.stringify(plan)).toMatch(
        /Index Cond|SEARCH .* USING INDEX by_word|"key":"by_word"/,
      );
    } finally {
      if (name === 'postgres') await runner.query('RESET enable_seqscan');
      await runner.release();
    }
  });

  test('drawn comparisons of a value in JSON, and their negations', async () => {
    const one = fc.constantFrom;
    const leaf = one(...LEAVES.filter((value) => value !== null));
    const comparison = fc.oneof(
      fc.tuple(one('=', '<>', '<', '<=', '>', '>=', 'CONTAINS'), leaf),
      fc.tuple(one('IN', 'NIN'), fc.array(leaf, { maxLength: 4 })),
      fc.tuple(one(...Object.keys(TESTS)), one('pub', 'PUBLIC', 'É"', 'c', '1', '')),
      fc.tuple(one('=', '<>', '<'), one(new Path('count'), new Path('plain.v'))),
    );
    const path = fc.tuple(one('settings', 'plain'), one('v', 'deep.a b', 'v.v', 'none'));
    const at = (row: any, field: string) => {
      const value = field
        .split('.')
        .reduce((outer, key) => (Array.isArray(outer) ? undefined : outer?.[key]), row);
      return value;
    };
    const property = fc.asyncProperty(
      path,
      comparison,
      fc.boolean(),
      async (keys, [operator, right], not) => {
        const field = keys.join('.');
        const test = is(field, operator as any, right);
        const holds = (row: object) => {
          const [a, b] = [at(row, field), right instanceof Path ? at(row, right.field) : right];
          if (
            b == null ||
            (right instanceof Path && typeof a === 'object' && typeof b === 'object')
          )
            return false;
          return jsonHolds(a, operator, b);
        };
        expect(await visible(not ? new Negation(test) : test)).toEqual(
          numbers((row) => holds(row) !== not),
        );
      },
    );
    await fc.assert(property, { seed: 14, numRuns: 250 });
  });

  test('a missing key and a null in JSON are NULL', async () => {
    expect(await visible(new NullComparison(new Path('settings.v')))).toEqual(
      numbers(({ settings }) => settings?.v == null),
    );
  });

  (ON_TYPEORM_0_3_20 ? test.skip : test)('a rule may read a virtual column', async () => {
    expect(await visible(is('shout', 'STARTS_WITH', 'A_B'))).toEqual(
      numbers(({ other }) => other.toUpperCase().startsWith('A_B')),
    );
  });

  test.each([
    [{ word: Like('a\\_b/%') }, (word: string) => word.startsWith('a_b/')],
    [{ word: Like('%/c') }, (word: string) => word.endsWith('/c')],
    [{ word: Not(Like('%b%')) }, (word: string) => !word.includes('b')],
    [{ word: ILike('a\\_b@example.test') }, (word: string) => fold(word) === 'a_b@example.test'],
  ])('where() translates a pattern: %#', async (conditions, holds) => {
    expect(await visible(where(conditions))).toEqual(
      numbers(({ word }) => word !== null && holds(word)),
    );
  });

  test('where() translates JsonContains', async () => {
    expect(await visible(where({ settings: JsonContains({ v: 1, deep: { 'a b': 1 } }) }))).toEqual(
      numbers(({ settings }) => settings?.v === 1),
    );
  });

  test.each([
    [() => is('count', 'STARTS_WITH', '1'), /STARTS_WITH needs text, which Item.count is not/],
    [() => is('word', 'ENDS_WITH', ['a']), /needs one string/],
    [() => is('settings.a"b', '=', 1), /A key in Item.settings cannot/],
    [() => is('settings.v', '=', new Value({ a: 1 })), /a string, a number or a boolean/],
    [() => is('word.v', '=', 1), /has no field "word.v"/],
    [() => where({ word: ILike('a_b@example.test') }), /ILike takes a text with no wildcard/],
    [() => where({ settings: JsonContains({ v: [1] }) }), /JsonContains takes/],
  ])('bad input is refused: %#', async (make, message) => {
    await expect((async () => visible(make()))()).rejects.toThrow(message);
  });
});
