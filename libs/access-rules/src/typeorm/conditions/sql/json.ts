import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { type AnyOperator, isTextOperator } from '../../../expression/comparison.js';
import { and, FALSE, or, TRUE } from '../../../sql/condition.js';
import type { JsonValue } from '../../../sql/dialects/values/value-dialect.js';
import { kindOf } from './column-kind.js';
import { nameOfColumn, toText } from './column-value.js';
import type { Binder, Field } from './comparisons.js';
import { matchSql, matchValue } from './text-match.js';

const TYPES = ['text', 'number', 'boolean'] as const;
type JsonType = (typeof TYPES)[number];

/** One side of a comparison with JSON: its SQL for each type that it may have. */
export type Typed = Pick<JsonValue, 'any'> & Partial<JsonValue>;

export function jsonAt(
  field: Field,
  keys: readonly string[],
  { catalog, bind }: Binder,
): JsonValue {
  // eslint-disable-next-line no-control-regex
  if (keys.some((key) => key === '' || key === '*' || /["\\\x00-\x1f]/.test(key))) {
    throw new AccessRuleError(
      `A key in ${nameOfColumn(field.column)} cannot be empty or "*", or hold a quote, a backslash or a control character.`,
    );
  }
  return catalog.dialect.jsonAt(field.sql, keys, bind);
}

export function typedField({ sql, column }: Field, { catalog }: Binder): Typed {
  const kind = kindOf(column.referencedColumn ?? column, catalog.dataSource.driver);
  if (kind === 'text') return { any: sql, text: catalog.dialect.exactText(sql) };
  if (kind === 'number') return { any: sql, number: sql };
  if (kind === 'boolean')
    return { any: sql, boolean: `CASE WHEN ${sql} THEN 1 WHEN NOT ${sql} THEN 0 END` };
  throw new AccessRuleError(
    `A value in JSON can be compared with text, a number or a boolean, which ${nameOfColumn(column)} is not.`,
  );
}

export function typedValue(value: unknown, { catalog, bind }: Binder): Typed {
  const type = typeOf(value);
  const sql = bind(type === 'boolean' ? Number(value) : value);
  return { any: '1', [type]: type === 'text' ? catalog.dialect.exactText(sql) : sql };
}

/** Values of different types differ, and have no order. */
export function compareTyped(
  left: Typed,
  operator: AnyOperator,
  right: Typed,
  binder: Binder,
): string {
  if (operator === '<>') {
    // Two objects or arrays are not looked into, so they are neither equal nor different.
    const scalars = TYPES.flatMap((type) => [left[type], right[type]]);
    const isKnown =
      left.array && right.array ? or(scalars.map((sql) => `${sql} IS NOT NULL`)) : TRUE;
    return and([isKnown, differs([left, right], compareTyped(left, '=', right, binder))]);
  }
  if (operator === 'CONTAINS' || isTextOperator(operator)) {
    return left.text && right.text
      ? matchSql(left.text, operator, right.text, binder.catalog.dialect)
      : FALSE;
  }
  const shared = TYPES.filter((type) => left[type] && right[type]);
  return or(shared.map((type) => `${left[type]} ${operator} ${right[type]}`));
}

export function compareJsonWithValue(
  json: JsonValue,
  operator: AnyOperator,
  value: unknown,
  binder: Binder,
): string {
  const { catalog, bind } = binder;
  if (isTextOperator(operator) && typeOf(value) === 'text') {
    return operator === 'EQ_IGNORE_CASE'
      ? matchValue(json.text, operator, value, catalog.dialect, bind)
      : compareTyped(json, operator, typedValue(value, binder), binder);
  }
  if (operator !== 'IN' && operator !== 'NIN' && operator !== 'CONTAINS') {
    return compareTyped(json, operator, typedValue(value, binder), binder);
  }
  const values = [value].flat();
  const types = values.map(typeOf);
  if (values.length === 0) return operator === 'NIN' ? TRUE : FALSE;
  if (operator === 'CONTAINS') {
    const isPart =
      typeof value === 'string' ? catalog.dialect.contains(json.text, bind(value)) : FALSE;
    return or([catalog.dialect.jsonHasAny(json.array, values, bind), isPart]);
  }
  const isAmong = or(
    TYPES.filter((type) => types.includes(type)).map((type) => {
      const members = values.filter((_, index) => types[index] === type);
      const list = type === 'boolean' ? members.map(Number) : members;
      return catalog.dialect.inList(json[type], list, false, bind);
    }),
  );
  return operator === 'IN' ? isAmong : differs([json], isAmong);
}

function differs(sides: readonly Typed[], isEqual: string): string {
  return and([...sides.map(({ any }) => `${any} IS NOT NULL`), `(${isEqual}) IS NOT TRUE`]);
}

function typeOf(value: unknown): JsonType {
  if (typeof value === 'string' && toText(value) !== undefined) return 'text';
  if (typeof value === 'number') return 'number';
  if (typeof value === 'boolean') return 'boolean';
  throw new AccessRuleError(
    'A value in JSON can be compared with a string, a number or a boolean.',
  );
}
