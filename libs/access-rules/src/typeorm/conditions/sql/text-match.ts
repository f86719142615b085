import { AccessRuleError } from '../../../errors/access-rule.error.js';
import type { TextOperator } from '../../../expression/comparison.js';
import { casesOf } from '../../../expression/letter-case.js';
import type { Bind } from '../../../sql/bind.js';
import type { Dialect } from '../../../sql/dialects/dialect.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import type { Catalog } from './catalog.js';
import { kindOf } from './column-kind.js';
import { nameOfColumn, toText } from './column-value.js';

export function matchValue(
  sql: string,
  operator: TextOperator,
  value: unknown,
  dialect: Dialect,
  bind: Bind,
): string {
  const text = toText(value);
  if (text === undefined) throw new AccessRuleError(`${operator} needs one string.`);
  if (operator === 'STARTS_WITH') return dialect.startsWithValue(sql, text, bind);
  if (operator === 'ENDS_WITH') return dialect.endsWith(sql, bind(text));
  return dialect.isSpeltAs(sql, [...text].map(casesOf), bind);
}

export function matchSql(
  left: string,
  operator: TextOperator | 'CONTAINS',
  right: string,
  dialect: Dialect,
): string {
  if (operator === 'CONTAINS') return dialect.contains(left, right);
  if (operator === 'STARTS_WITH') return dialect.startsWith(left, right);
  if (operator === 'ENDS_WITH') return dialect.endsWith(left, right);
  return dialect.equalsIgnoringCase(left, right);
}

export function assertText(column: ColumnMetadata, what: string, { dataSource }: Catalog): void {
  if (kindOf(column, dataSource.driver) === 'text') return;
  throw new AccessRuleError(`${what} needs text, which ${nameOfColumn(column)} is not.`);
}
