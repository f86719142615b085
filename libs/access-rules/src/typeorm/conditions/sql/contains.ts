import { AccessRuleError } from '../../../errors/access-rule.error.js';
import type { Bind } from '../../../sql/bind.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import type { Catalog } from './catalog.js';
import { isEnum, kindOf } from './column-kind.js';
import { nameOfColumn, toText, transform } from './column-value.js';
import { FALSE, or } from '../../../sql/condition.js';

/** Values in an any-of on a comma-separated column, where each takes a condition of its own. */
const MAX_CSV_VALUES = 1_000;

/** A substring of a text column, or any-of on a column that holds a list. */
export function contains(
  sql: string,
  column: ColumnMetadata,
  value: unknown,
  catalog: Catalog,
  bind: Bind,
): string {
  const { dialect } = catalog;
  const kind = kindOf(column, catalog.dataSource.driver);
  if (kind === 'text') {
    const part = toText(transform(value, column));
    if (part !== undefined) return dialect.contains(sql, bind(part));
    throw new AccessRuleError(
      `CONTAINS on the text column ${nameOfColumn(column)} needs one string. Use OR for several.`,
    );
  }
  if (kind !== 'array' && kind !== 'json' && kind !== 'csv') {
    throw new AccessRuleError(
      `CONTAINS needs a text, array or JSON column, which ${nameOfColumn(column)} is not.`,
    );
  }

  const values = transform(Array.isArray(value) ? [...value] : [value], column);
  if (!Array.isArray(values) || !values.every(isScalar)) {
    throw new AccessRuleError(
      `CONTAINS on ${nameOfColumn(column)} needs strings, numbers or booleans, also after the ` +
        "column's transformer.",
    );
  }
  if (values.length === 0) return FALSE;
  if (kind === 'array') {
    // As text, since a list of the user's may hold names that the enum lacks.
    return `${isEnum(column) ? `CAST(${sql} AS text[])` : sql} && ${bind(values.map(String))}`;
  }
  if (kind === 'json') {
    if (!values.some((one) => typeof one === 'bigint'))
      return dialect.jsonHasAny(sql, values, bind);
    throw new AccessRuleError(
      `JSON has no bigint to look for in ${nameOfColumn(column)}. Pass a string or a number.`,
    );
  }

  if (values.length > MAX_CSV_VALUES) {
    throw new AccessRuleError(
      `CONTAINS on the comma-separated ${nameOfColumn(column)} takes at most ${MAX_CSV_VALUES} ` +
        'values. Use an array or JSON column.',
    );
  }
  const members = values.map(String).filter((member) => member !== '' && !member.includes(','));
  const padded = dialect.concat(["','", sql, "','"]);
  return or(members.map((member) => dialect.contains(padded, bind(`,${member},`))));
}

function isScalar(value: unknown): boolean {
  return typeof value === 'boolean' || toText(value) !== undefined;
}
