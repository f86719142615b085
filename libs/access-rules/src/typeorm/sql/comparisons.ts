import { AccessRuleError } from '../../errors/access-rule.error.js';
import type { ComparisonOperator } from '../../expression/comparison.js';
import type { Bind } from '../dialects/dialect.js';
import type { ColumnMetadata } from '../internals/metadata.js';
import type { Catalog } from './catalog.js';
import { kindOf } from './column-kind.js';
import { nameOfColumn, toDatabase, transform } from './column-value.js';
import { FALSE, or, TRUE } from './condition.js';

/** Values in an any-of on a comma-separated column, where each takes a condition of its own. */
const MAX_CSV_VALUES = 1_000;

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
  operator: ComparisonOperator,
  value: unknown,
  binder: Binder,
): string {
  const { catalog, bind } = binder;
  if (operator === 'CONTAINS') return contains(field, value, binder);
  if (operator !== 'IN' && operator !== 'NIN') {
    return `${field.sql} ${operator} ${bind(toDatabase(value, field.column, catalog))}`;
  }
  const values = (value as readonly unknown[]).map((one) => toDatabase(one, field.column, catalog));
  if (values.length === 0) return operator === 'IN' ? FALSE : TRUE;
  if (values.length === 1)
    return `${field.sql} ${operator === 'IN' ? '=' : '<>'} ${bind(values[0])}`;
  return catalog.dialect.inList(field.sql, values, operator === 'NIN', bind);
}

/** Compares two pieces of SQL, of which `field` is one. */
export function compareSql(
  left: string,
  operator: ComparisonOperator,
  right: string,
  fields: readonly Field[],
  { dialect, dataSource }: Catalog,
): string {
  if (operator === 'IN' || operator === 'NIN') {
    return `${left} ${operator === 'IN' ? 'IN' : 'NOT IN'} (${right})`;
  }
  if (operator !== 'CONTAINS') return `${left} ${operator} ${right}`;
  const other = fields.find(({ column }) => kindOf(column, dataSource.driver) !== 'text');
  if (!other) return dialect.contains(left, right);
  throw new AccessRuleError(
    `CONTAINS with a Path on its right needs text, which ${nameOfColumn(other.column)} is not.`,
  );
}

function contains({ sql, column }: Field, value: unknown, { catalog, bind }: Binder): string {
  const { dialect } = catalog;
  const kind = kindOf(column, catalog.dataSource.driver);
  if (kind === 'text') return dialect.contains(sql, bind(toDatabase(value, column, catalog)));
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
  if (kind === 'array') return `${sql} && ${bind(values)}`;
  if (kind === 'json') return dialect.jsonHasAny(sql, values, bind);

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
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
}
