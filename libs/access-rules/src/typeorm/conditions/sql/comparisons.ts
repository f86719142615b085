import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { compareValues } from '../../../expression/compare-values.js';
import { type AnyOperator, isTextOperator } from '../../../expression/comparison.js';
import type { Bind } from '../../../sql/bind.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import type { Catalog } from './catalog.js';
import { integerBitsOf, isEnum, isRoundedInLists, kindOf } from './column-kind.js';
import { allToDatabase, nameOfColumn, toDatabase, transform } from './column-value.js';
import { and, FALSE, or, TRUE } from '../../../sql/condition.js';
import { contains } from './contains.js';
import { assertText, matchSql, matchValue } from './text-match.js';
import { widened } from './widening.js';

export const MIRRORED: Partial<Record<AnyOperator, AnyOperator>> = {
  '=': '=',
  '<>': '<>',
  '<': '>',
  '<=': '>=',
  '>': '<',
  '>=': '<=',
};

export interface Field {
  readonly sql: string;
  readonly column: ColumnMetadata;
}

export interface Binder {
  readonly catalog: Catalog;
  readonly bind: Bind;
}

export function compareWithValue(
  field: Field,
  operator: AnyOperator,
  value: unknown,
  binder: Binder,
): string {
  if (operator === 'CONTAINS')
    return contains(field.sql, field.column, value, binder.catalog, binder.bind);
  const { catalog } = binder;
  const { column } = field;
  if (isTextOperator(operator)) {
    assertText(column, operator, catalog);
    return matchValue(field.sql, operator, transform(value, column), catalog.dialect, binder.bind);
  }
  if (operator === 'IN' || operator === 'NIN') {
    const values = allToDatabase(value as readonly unknown[], column, catalog);
    return inList(field, values, operator === 'NIN', binder);
  }
  const stored = toDatabase(value, column, catalog);
  const members = operator === '=' || operator === '<>' ? undefined : numbersOfEnum(column);
  if (members) {
    const passing = members.filter((member) => compareValues(member, operator, stored));
    return inList(field, passing.map(String), false, binder);
  }
  const { sql, cast } = widened(field.sql, column, [stored], catalog);
  if (sql !== field.sql && operator !== '=' && operator !== '<>') {
    throw new AccessRuleError(
      `${operator} on ${nameOfColumn(column)} needs a member of its enum, which this value is not.`,
    );
  }
  return `${sql} ${operator} ${cast(binder.bind(stored))}`;
}

function inList(
  field: Field,
  values: readonly unknown[],
  not: boolean,
  { catalog, bind }: Binder,
): string {
  if (values.length === 0) return not ? TRUE : FALSE;
  const { sql, cast } = widened(field.sql, field.column, values, catalog);
  const compare = (value: unknown): string => `${sql} ${not ? '<>' : '='} ${cast(bind(value))}`;
  if (values.length === 1) return compare(values[0]);
  if (isRoundedInLists(field.column, catalog.dataSource))
    return (not ? and : or)(values.map(compare));
  return catalog.dialect.inList(sql, values, not, (list) => cast(bind(list), '[]'));
}

/** Compares a value on the left with a column, or with the select of a subquery. */
export function compareValueFirst(
  value: unknown,
  operator: AnyOperator,
  field: Field,
  binder: Binder,
): string {
  const mirrored = MIRRORED[operator];
  if (mirrored) return compareWithValue(field, mirrored, value, binder);
  const left = binder.bind(toDatabase(value, field.column, binder.catalog));
  return compareSql(left, operator, field.sql, [field], binder.catalog);
}

/** Compares two pieces of SQL. `fields` are those of them that are columns or selects. */
export function compareSql(
  first: string,
  operator: AnyOperator,
  second: string,
  fields: readonly Field[],
  catalog: Catalog,
): string {
  const { dialect } = catalog;
  if (operator === 'CONTAINS' || isTextOperator(operator)) {
    for (const { column } of fields)
      assertText(column, `${operator} with a Path on its right`, catalog);
    return matchSql(first, operator, second, dialect);
  }
  const [left, right] = byMember([first, second], operator, fields, catalog);
  // On PostgreSQL each enum column has a type of its own, which compares with no other.
  const asText =
    dialect.isStrictlyTyped &&
    fields.some(({ column }) => isEnum(column) && !column.isArray && !column.referencedColumn);
  if (operator === 'IN' || operator === 'NIN') {
    const keyword = operator === 'IN' ? 'IN' : 'NOT IN';
    if (operator === 'NIN' && !asText && isEnum(fields.at(-1)!.column))
      return dialect.notInEnums(left, right);
    if (!asText) return `${left} ${keyword} (${right})`;
    return `CAST(${left} AS text) ${keyword} (SELECT CAST(item AS text) FROM (${right}) acl_items(item))`;
  }
  if (operator === '=' || operator === '<>') {
    return asText
      ? `CAST(${left} AS text) ${operator} CAST(${right} AS text)`
      : `${left} ${operator} ${right}`;
  }
  const ordered = (sql: string): string => {
    const field = fields.find((one) => one.sql === sql);
    const cases = field && numbersOfEnum(field.column)?.map((n) => `WHEN '${n}' THEN ${n}`);
    return cases ? `CASE ${sql} ${cases.join(' ')} END` : sql;
  };
  return `${ordered(left)} ${operator} ${ordered(right)}`;
}

/** Beside a number, MySQL takes an enum for its member's position, unless one of them is made text. */
function byMember(
  [left, right]: [string, string],
  operator: AnyOperator,
  fields: readonly Field[],
  { dialect, dataSource: { driver } }: Catalog,
): [string, string] {
  if (dialect.syntax !== 'mysql') return [left, right];
  const columns = fields.map(({ column }) => column.referencedColumn ?? column);
  const listed = columns.find((column) => isEnum(column) && !column.isArray);
  const other = columns.find((one) => ['number', 'boolean'].includes(kindOf(one, driver)));
  if (!listed || !other) return [left, right];
  const refusal = (advice: string): Error =>
    new AccessRuleError(
      `The enum ${nameOfColumn(listed)} cannot be compared with the number ${nameOfColumn(other)}: ${advice}.`,
    );
  if (!listed.enum?.every((member) => /^-?\d+(\.\d+)?$/.test(String(member))))
    throw refusal('its members are names');

  const isList = operator === 'IN' || operator === 'NIN';
  if (!isList && operator !== '=' && operator !== '<>' && numbersOfEnum(listed))
    return [left, right];
  if (listed === columns[0]) return [dialect.concat([left]), right];
  if (!isList) return [left, dialect.concat([right])];
  // Only a whole number is spelt as the member is.
  if (kindOf(other, driver) === 'number' && !integerBitsOf(other, driver))
    throw refusal('that may have a fraction, so use Exists');
  return [dialect.concat([left]), right];
}

/** The members of a numeric enum. They are stored as text, in which 10 comes before 2. */
function numbersOfEnum(column: ColumnMetadata): number[] | undefined {
  const members = isEnum(column) && !column.isArray ? column.enum : undefined;
  return members?.every((member) => typeof member === 'number') ? members : undefined;
}
