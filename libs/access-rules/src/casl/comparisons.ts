import { isRegExp } from 'node:util/types';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { Comparison } from '../expression/comparison.js';
import type { Expression } from '../expression/expression.js';
import { NullComparison } from '../expression/null-comparison.js';
import { Path } from '../expression/path.js';
import type { ColumnMetadata } from '../typeorm/internals/metadata.js';
import { FieldTest } from './field-test.js';
import { type LoadedType, loadedTypeOf } from './loaded-type.js';
import { all, ALWAYS, any, NEVER } from './logic.js';

type Order = '<' | '<=' | '>' | '>=';

const ORDERS: Partial<Record<string, Order>> = { lt: '<', lte: '<=', gt: '>', gte: '>=' };
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
/** As many digits as a JavaScript number always keeps. */
const DIGITS = 15;

/** The rows in which the column's loaded value passes the test, by JavaScript's `===` and `>`. */
export function columnPasses(column: ColumnMetadata, test: FieldTest): Expression {
  const type = loadedTypeOf(column);
  const path = new Path(column.propertyPath);
  if (test.operator === 'exists') return test.value ? ALWAYS : NEVER;
  if (test.operator === 'size' || test.operator === 'elemMatch') {
    const inner = test.value as FieldTest;
    if (type.is !== 'list' || !['eq', 'in'].includes(inner.operator) || !('field' in inner)) {
      throw inexact(`$${test.operator} on this column`);
    }
    if (inner.field !== '__itself__') throw inexact('A field of a list of values');
    return listHas(path, type.of, new FieldTest(inner.operator, inner.value));
  }
  return any([valuePasses(path, type, test), test.passes(null) ? new NullComparison(path) : NEVER]);
}

function valuePasses(path: Path, type: LoadedType, test: FieldTest): Expression {
  const { wanted } = test;
  const order = ORDERS[test.operator];
  if (type.is === 'member') {
    const passing = type.members.filter((member) => test.passes(member));
    // Where a boolean is stored as a number, all but 0 load as true.
    return any(
      passing.map((one) => (one === true ? new Comparison(path, '<>', false) : among(path, [one]))),
    );
  }
  if (type.is === 'list' && !order) return listHas(path, type.of, test);
  if (order) return ordered(path, type, order, wanted[0] as string | number);
  const patterns = wanted.filter(isRegExp).map((pattern) => matching(path, type, pattern));
  return wanted.length === 0 ? NEVER : any([equal(path, type, wanted), ...patterns]);
}

/** A value that the column never loads as, such as 7 beside '7', equals no row. */
function equal(path: Path, type: LoadedType, values: readonly unknown[]): Expression {
  const texts = values.filter((value) => typeof value === 'string');
  const numbers = values.filter((value): value is number => typeof value === 'number');
  switch (type.is) {
    case 'number':
      return among(path, numbers);
    case 'uuid':
      return among(
        path,
        texts.filter((text) => UUID.test(text)),
      );
    case 'day':
      return among(path, texts.filter(isDay));
    case 'digits':
      return among(
        path,
        texts.filter((text) => isSpeltAsLoaded(text, type.scale)),
      );
    case 'moment':
      return any(
        numbers
          .filter(Number.isInteger)
          .map((time) => all([ordered(path, type, '>=', time), ordered(path, type, '<=', time)])),
      );
    case 'text': {
      const { width } = type;
      const fitting = texts.map(storable).filter((text) => !width || [...text].length === width);
      if (type.collation !== 'loose') return among(path, fitting);
      if (width) throw inexact('Padded text in this collation');
      // The first part is for an index, and the second for letter case, accents and trailing spaces.
      return all([among(path, fitting), any(fitting.map((text) => isExactly(path, text)))]);
    }
    default:
      throw inexact('A comparison with a column of this type');
  }
}

function ordered(path: Path, type: LoadedType, order: Order, value: string | number): Expression {
  // To CASL all that is neither identical nor greater is less. That includes 7 beside '7'.
  const apart = order.startsWith('>') ? '>' : '<=';
  const isText = typeof value === 'string';
  const number = Number(value);
  if (type.is === 'number' && !Number.isNaN(number)) {
    return new Comparison(path, isText ? apart : order, number);
  }
  if (type.is === 'digits' && !isText) {
    if (type.scale !== undefined && Math.abs(value) < 10 ** (DIGITS - type.scale)) {
      return new Comparison(path, apart, value);
    }
    throw inexact(`An order among numbers that may have over ${DIGITS} digits`);
  }
  if (type.is === 'moment' && !isText && Number.isInteger(value)) {
    // A Date drops what is finer than milliseconds. As text, a moment may lack its ".000".
    const start = order === '>' || order === '<=' ? value + 1 : value;
    const bound = new Date(type.isStoredAsText ? start - 1 : start);
    if (!isDay(bound.toJSON()?.slice(0, 10) ?? ''))
      throw inexact('A date outside the years 1000 to 9999');
    return new Comparison(path, type.isStoredAsText ? apart : apart === '>' ? '>=' : '<', bound);
  }
  if (type.is === 'day' && isText && isDay(value.slice(0, 10))) {
    return new Comparison(path, value.length > 10 ? apart : order, value.slice(0, 10));
  }
  if (type.is === 'text' && isText) {
    // From the surrogates on, JavaScript does not sort by code point.
    const isAlike = type.collation === 'ordered' && !type.width && !/[\ud800-\uffff]/.test(value);
    if (isAlike) return new Comparison(path, order, storable(value));
    throw inexact("JavaScript's order of text");
  }
  throw inexact(
    `The order of this column's values and ${isText ? 'a string' : 'a number or Date'}`,
  );
}

function matching(path: Path, type: LoadedType, { source, flags }: RegExp): Expression {
  const [, start, body, end] =
    /^(\^?)((?:[^\\^$.*+?()[\]{}|]|\\[^\w\s])*)(\$?)$/.exec(source) ?? [];
  if (body === undefined || /[^gsu]/.test(flags) || type.is !== 'text' || type.width) {
    throw inexact(
      'A regular expression, other than literal text between ^ and $ on a text column,',
    );
  }
  const text = storable(body.replace(/\\(.)/g, '$1'));
  if (start && end) return equal(path, type, [text]);
  if (text === '') return new NullComparison(path, true);
  return new Comparison(path, start ? 'STARTS_WITH' : end ? 'ENDS_WITH' : 'CONTAINS', text);
}

function listHas(path: Path, of: 'csv' | 'string' | 'integer', test: FieldTest): Expression {
  const { wanted } = test;
  const isUnfindable = of === 'csv' ? wanted.includes('') : test.passes([null]);
  if (isUnfindable || wanted.some(isRegExp))
    throw inexact('A search of this list for such a value');
  const members =
    of === 'integer'
      ? wanted.filter((value) => typeof value === 'number' && value === (value | 0))
      : wanted.filter((value) => typeof value === 'string').map(storable);
  return members.length > 0 ? new Comparison(path, 'CONTAINS', members) : NEVER;
}

function among(path: Path, values: readonly unknown[]): Expression {
  if (values.length === 0) return NEVER;
  return values.length > 1
    ? new Comparison(path, 'IN', values)
    : new Comparison(path, '=', values[0]);
}

function isExactly(path: Path, text: string): Expression {
  return all([
    new Comparison(path, 'STARTS_WITH', text),
    new Comparison(text, 'STARTS_WITH', path),
  ]);
}

function isDay(text: string): boolean {
  return /^[1-9]\d{3}-\d\d-\d\d$/.test(text) && new Date(text).toJSON()?.startsWith(text);
}

function isSpeltAsLoaded(text: string, scale: number | undefined): boolean {
  const [, whole, places = ''] = /^-?(0|[1-9]\d*)(?:\.(\d+))?$/.exec(text) ?? [];
  if (whole === undefined || /^-[0.]+$/.test(text)) return false;
  if (scale === undefined || (places && whole.length + places.length > DIGITS)) {
    throw inexact(`Equality of decimals that have no scale, or over ${DIGITS} digits,`);
  }
  return places.length === scale;
}

function storable(text: string): string {
  if (/[\0\p{Surrogate}]/u.test(text)) throw inexact('Text with a NUL or half a surrogate pair');
  return text;
}

function inexact(what: string): AccessRuleError {
  return new AccessRuleError(`${what} cannot be translated exactly.`);
}
