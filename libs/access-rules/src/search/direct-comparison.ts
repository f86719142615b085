import { Comparison, type ComparisonOperator } from '../expression/comparison.js';
import { Path } from '../expression/path.js';
import type { Catalog } from '../typeorm/conditions/sql/catalog.js';
import { kindOf } from '../typeorm/conditions/sql/column-kind.js';
import { toDatabase } from '../typeorm/conditions/sql/column-value.js';
import { type IndexedColumn, storedTypeOf } from './indexed-columns.js';

const PLAIN_TEXT = /^(varchar|character varying|text|enum)$/;
const CANONICAL_UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

/** The comparison on an index field, if the index is sure to answer it as the database would. */
export function directComparison(
  field: IndexedColumn,
  operator: ComparisonOperator,
  value: unknown,
  catalog: Catalog,
): Comparison | undefined {
  const path = new Path(field.name);
  if (operator === 'CONTAINS' || field.holding === 'list') {
    const members = [value].flat();
    const isExact = operator === 'CONTAINS' && field.holding === 'list';
    return isExact && members.every((member) => isExactMember(member, field, catalog))
      ? new Comparison(path, operator, members)
      : undefined;
  }

  const given = operator === 'IN' || operator === 'NIN' ? (value as readonly unknown[]) : [value];
  const values = given.map((one) => exactValue(one, field, catalog));
  if (values.length === 0 || values.includes(undefined)) return undefined;
  if (operator === '=' || operator === 'IN') return new Comparison(path, 'IN', values);
  if (operator === '<>' || operator === 'NIN') return new Comparison(path, 'NIN', values);
  return field.type === 'number' ? new Comparison(path, operator, values[0]) : undefined;
}

function exactValue(value: unknown, { column, holding }: IndexedColumn, catalog: Catalog): unknown {
  const stored = toDatabase(value, column, catalog);
  if (holding === 'boolean') return !!stored;
  if (holding !== 'text') return typeof stored === 'number' ? stored : undefined;

  // MySQL's collations ignore letter case, accents or trailing spaces, as a named one may anywhere.
  const { collation } = column.referencedColumn ?? column;
  if (catalog.dialect.hasLooseCollation || collation || column.collation) return undefined;
  const type = storedTypeOf(column, catalog);
  const isExact = type === 'uuid' ? CANONICAL_UUID.test(String(stored)) : PLAIN_TEXT.test(type);
  return isExact ? stored : undefined;
}

function isExactMember(member: unknown, { column }: IndexedColumn, catalog: Catalog): boolean {
  // A numeric enum's members are stored as text and loaded as numbers.
  if (column.enum?.some((one) => typeof one === 'number')) return false;
  const kind = kindOf(column, catalog.dataSource.driver);
  if (kind === 'json') return typeof member === 'string' || typeof member === 'number';
  if (kind === 'csv') return typeof member === 'string' && member !== '' && !member.includes(',');
  const type = storedTypeOf(column, catalog);
  if (type === 'integer' || type === 'smallint') return typeof member === 'number';
  return typeof member === 'string' && PLAIN_TEXT.test(type) && !column.collation;
}
