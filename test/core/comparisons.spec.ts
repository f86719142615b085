import { EntitySchema, type EntitySchemaColumnOptions } from 'typeorm';
import { AccessRuleError, Comparison, NullComparison, Path } from 'nestjs-access-rules';
import { DATABASES } from '../support/databases.js';
import { is, useDatabase } from './harness.js';

enum Level {
  Low = 2,
  Mid = 10,
  High = 30,
}

interface Kind {
  column: EntitySchemaColumnOptions;
  /** In ascending order. Row `n` holds `values[n]`; the remaining rows hold NULL. */
  values: unknown[];
  /** Other ways to write a value. */
  spellings?: ((value: any) => unknown)[];
  isUnordered?: boolean;
}

const uuid = (digit: string) => `${digit.repeat(8)}-1111-4111-8111-111111111111`;
const cents = { to: (euros: any) => euros && Math.round(euros * 100), from: (c: any) => c / 100 };
const wrap = (mark: string) => ({ to: (text: any) => text && mark + text, from: (t: any) => t });

const KINDS: Record<string, Kind> = {
  integer: { column: { type: Number }, values: [-3, 0, 7, 10], spellings: [String, BigInt] },
  big: {
    column: { type: 'bigint' },
    values: ['-9007199254740993', '9007199254740992', '9007199254740993', '9223372036854775807'],
    spellings: [BigInt],
  },
  decimal: {
    column: { type: 'decimal', precision: 10, scale: 2 },
    values: [-0.5, 0.1, 9.99, 10],
    spellings: [(value) => value.toFixed(2)],
  },
  double: { column: { type: 'double precision' }, values: [-1e-7, 0.1, 1e21] },
  text: { column: { type: String }, values: ['', '10', '9', 'call'] },
  awkward: {
    column: { type: String },
    values: ["' OR '1'='1", 'a\\', ':row ? $1 row.n', '%_"{,}'],
    isUnordered: true,
  },
  uuid: { column: { type: 'uuid' }, values: [uuid('1'), uuid('a'), uuid('f')] },
  flag: { column: { type: Boolean }, values: [false, true], spellings: [Number] },
  day: {
    column: { type: 'date' },
    values: ['2023-12-31', '2024-01-01', '2024-02-29'],
    spellings: [(day) => new Date(`${day}T12:00:00`), (day) => `${day}T08:00:00Z`],
  },
  moment: {
    column: { type: Date },
    values: ['1999-12-31T23:59:59Z', '2024-06-01T00:00:00Z', '2024-06-01T00:00:01Z'].map(
      (text) => new Date(text),
    ),
    spellings: [(date) => date.toISOString()],
  },
  time: { column: { type: 'time' }, values: ['00:00:00', '09:30:00', '23:59:59'] },
  stage: { column: { type: 'simple-enum', enum: ['a', 'b', 'c'] }, values: ['a', 'b', 'c'] },
  level: {
    column: { type: 'simple-enum', enum: Level },
    values: [Level.Low, Level.Mid, Level.High],
    spellings: [String],
  },
  price: { column: { type: Number, transformer: cents }, values: [0.05, 1, 19.99] },
  code: { column: { type: String, transformer: [wrap('a'), wrap('b')] }, values: ['x', 'y'] },
  bytes: {
    column: { type: Buffer as never },
    values: [Buffer.from([0, 1]), Buffer.from([0, 2]), Buffer.from([255])],
    spellings: [(bytes) => new Uint8Array(bytes)],
  },
};

const ROWS = [0, 1, 2, 3, 4];
const HOLDS = {
  '=': (a: number, b: number) => a === b,
  '<>': (a: number, b: number) => a !== b,
  '<': (a: number, b: number) => a < b,
  '<=': (a: number, b: number) => a <= b,
  '>': (a: number, b: number) => a > b,
  '>=': (a: number, b: number) => a >= b,
};
const OPERATORS = Object.keys(HOLDS) as (keyof typeof HOLDS)[];

describe.each(DATABASES)('comparisons on %s', (name) => {
  const columns = Object.entries(KINDS).flatMap(([field, { column }]) => {
    const type = field === 'bytes' ? (name === 'postgres' ? 'bytea' : 'blob') : column.type;
    return [field, `${field}First`].map((key) => [key, { ...column, type, nullable: true }]);
  });
  const Sample = new EntitySchema<any>({
    name: 'Sample',
    columns: { n: { type: Number, primary: true }, ...Object.fromEntries(columns) },
  });
  const db = useDatabase(name, [Sample], async ({ manager }) => {
    for (const n of ROWS) {
      const cells = Object.entries(KINDS).flatMap(([field, { values }]) => [
        [field, values[n] ?? null],
        [`${field}First`, values[0]],
      ]);
      await manager.insert(Sample, { n, ...Object.fromEntries(cells) });
    }
  });
  const visible = (expression: any) => db.visible(Sample, expression);

  describe.each(Object.entries(KINDS))('%s', (field, { values, spellings = [], isUnordered }) => {
    const filled = ROWS.slice(0, values.length);
    const operators = isUnordered ? OPERATORS.slice(0, 2) : OPERATORS;

    test('with a value, however it is written and on whichever side', async () => {
      for (const operator of operators) {
        for (const [at, value] of values.entries()) {
          for (const spelt of [value, ...spellings.map((spell) => spell(value))]) {
            expect([operator, spelt, await visible(is(field, operator, spelt))]).toEqual([
              operator,
              spelt,
              filled.filter((n) => HOLDS[operator](n, at)),
            ]);
          }
          const flipped = await visible(new Comparison(value, operator, new Path(field)));
          expect([operator, flipped]).toEqual([
            operator,
            filled.filter((n) => HOLDS[operator](at, n)),
          ]);
        }
      }
    });

    test('with another column', async () => {
      for (const operator of field === 'stage' ? OPERATORS.slice(0, 2) : operators) {
        expect(await visible(is(field, operator, new Path(`${field}First`)))).toEqual(
          filled.filter((n) => HOLDS[operator](n, 0)),
        );
      }
    });

    test('with lists', async () => {
      const last = values.length - 1;
      const long = Array.from({ length: 100 }, () => last);
      for (const picks of [[0], [0, last], [last, last], long]) {
        for (const spell of [(value: unknown) => value, ...spellings]) {
          const list = picks.map((n) => spell(values[n]));
          expect(await visible(is(field, 'IN', list))).toEqual(
            filled.filter((n) => picks.includes(n)),
          );
          expect(await visible(is(field, 'NIN', list))).toEqual(
            filled.filter((n) => !picks.includes(n)),
          );
        }
      }
      expect(await visible(is(field, 'IN', []))).toEqual([]);
      expect(await visible(is(field, 'NIN', []))).toEqual(ROWS);
    });

    test('with NULL', async () => {
      expect(await visible(new NullComparison(new Path(field), true))).toEqual(filled);
      expect(await visible(new NullComparison(new Path(field)))).toEqual(ROWS.slice(values.length));
    });
  });

  test.each([
    ['integer', '>', 6.5, [2, 3]],
    ['integer', '=', 7.5, []],
    ['integer', '=', '7.0', [2]],
    ['integer', '<', 3_000_000_000, [0, 1, 2, 3]],
    ['integer', '=', '99999999999999999999', []],
    ['integer', 'IN', [7, 0.5, 3_000_000_000], [2]],
    ['integer', 'NIN', [7, 3_000_000_000], [0, 1, 3]],
    ['integer', 'IN', new Set([0, '7']), [1, 2]],
    ['text', '=', 10, [1]],
    ['text', '=', 0, []],
    ['text', 'IN', [0, 9], [2]],
    ['stage', '=', 'unheard-of', []],
    ['stage', '=', 1, []],
    ['stage', '<>', 'unheard-of', [0, 1, 2]],
    ['stage', 'IN', ['b', 'unheard-of'], [1]],
    ['stage', 'NIN', ['b', 'unheard-of'], [0, 2]],
    ['level', '=', 1, []],
    ['level', '>', 9, [1, 2]],
  ] as const)('a value that no row could hold: %s %s %p', async (field, operator, value, rows) => {
    expect(await visible(is(field, operator, value))).toEqual(rows);
    if (operator !== '=') return;
    expect(await visible(new Comparison(value, '=', new Path(field)))).toEqual(rows);
  });

  test.each([
    ['integer', '7 or so'],
    ['integer', ''],
    ['integer', { id: 7 }],
    ['integer', [7]],
    ['big', 2 ** 53],
    ['text', true],
    ['text', { toSqlString: () => 'text' }],
    ['text', 'call\0more'],
    ['flag', 'false'],
    ['day', 'soon'],
    ['day', '1'],
    ['moment', 0],
    ['time', { n: 1 }],
    ['bytes', 'ff'],
    ...(name === 'postgres' ? [['uuid', 'anonymous']] : []),
  ] as [string, unknown][])('refuses %s = %p before any SQL', async (field, value) => {
    db.statements.length = 0;
    for (const expression of [is(field, '=', value), is(field, 'NIN', [value, value])]) {
      const error = await visible(expression).catch((error) => error);
      expect(error).toBeInstanceOf(AccessRuleError);
      expect(error.message).toContain(`Sample.${field}`);
    }
    expect(db.statements).toEqual([]);
  });

  test.each([
    ['numbers', 'integer', (i: number) => i + 1, [2, 3], [0, 1]],
    ['numbers as text', 'integer', (i: number) => String(i + 1), [2, 3], [0, 1]],
    ['big keys', 'big', (i: number) => 9007199254740993n + BigInt(i), [2], [0, 1, 3]],
    ['strings', 'text', (i: number) => (i % 2 ? `it's "${i}"\\` : String(i)), [1], [0, 2, 3]],
  ] as const)('a list of 100,000 %s', async (_, field, item, inside, outside) => {
    const list = Array.from({ length: 100_000 }, (_, index) => item(index));
    expect(await visible(is(field, 'IN', list))).toEqual(inside);
    expect(await visible(is(field, 'NIN', list))).toEqual(outside);
  });

  test('two values are compared without a column', async () => {
    expect(await visible(new Comparison('admin', 'IN', ['agent', 'admin']))).toEqual(ROWS);
    expect(await visible(new Comparison(1, '>', 2))).toEqual([]);
  });
});
