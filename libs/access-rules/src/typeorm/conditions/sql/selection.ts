import type { ColumnMetadata } from '../../internals/metadata.js';
import type { Catalog } from './catalog.js';
import { isEnum, kindOf } from './column-kind.js';
import { toDatabase } from './column-value.js';
import { compareSql, compareWithValue, type Field } from './comparisons.js';
import { asFilter, or } from '../../../sql/condition.js';
import type { Lookups } from './lookups.js';
import { widened } from './widening.js';

/** A select of one column, in parts. */
export interface Selection {
  /** A WITH clause that `from` refers to. */
  readonly head?: string;
  readonly field: Field;
  readonly from: string;
  readonly where: string;
  readonly isCorrelated: boolean;
  readonly use: Use;
}

/**
 * What the query does with the values of a select that walks a tree: it can `start` from them and
 * go through an index, they `filter` rows that come in another order, or they `test` those of a
 * write. Any other is `plain`.
 */
export type Use = 'plain' | 'start' | 'filter' | 'test';

export function selectOf(
  { head, field, from, where }: Selection,
  lookups: Lookups,
  item = field.sql,
): string {
  return head ? `${head} SELECT ${item} FROM ${from}` : lookups.select(item, from, where);
}

export function isAmong(operand: Field, selection: Selection, lookups: Lookups): string {
  const { column } = selection.field;
  const [left, sql] = aligned(operand, selection.field, lookups.catalog);
  const select = selectOf(selection, lookups, sql);
  if (isKey(operand.column, lookups.catalog) && isKey(column, lookups.catalog)) {
    return inSelect(left, select, selection, lookups.catalog);
  }
  return compareSql(left, 'IN', select, [operand, { sql: select, column }], lookups.catalog);
}

/** `operand` is `value`, or is among the selection. */
export function isAmongOrEqual(
  operand: Field,
  selection: Selection,
  value: unknown,
  lookups: Lookups,
): string {
  const { catalog } = lookups;
  const { column } = operand;
  // MariaDB's derived tables see no outer row.
  if (selection.isCorrelated || !areLikeKeys(operand, selection.field, catalog)) {
    const among = isAmong(operand, { ...selection, use: 'plain' }, lookups);
    return or([compareWithValue(operand, '=', value, lookups), among]);
  }
  const stored = toDatabase(value, column, catalog);
  const bound = widened(operand.sql, column, [stored], catalog).cast(lookups.bind(stored));
  const both = `SELECT ${bound} AS item UNION ALL ${selectOf(selection, lookups)}`;
  const select = catalog.dialect.standalone(both, () => lookups.alias());
  return inSelect(operand.sql, select, selection, catalog);
}

export function isEqual(a: Field, b: Field, catalog: Catalog): string {
  const [left, right] = aligned(a, b, catalog);
  return compareSql(left, '=', right, [a, b], catalog);
}

/** PostgreSQL compares no text with a uuid or an integer, which a plain id column may ask of it. */
export function aligned(a: Field, b: Field, { dialect, dataSource }: Catalog): [string, string] {
  if (!dialect.isStrictlyTyped) return [a.sql, b.sql];
  const [isAText, isBText] = [a, b].map(({ column }) => {
    const source = typed(column);
    const isUuid = source.type === 'uuid' || source.generationStrategy === 'uuid';
    return !isUuid && !isEnum(source) && kindOf(source, dataSource.driver) === 'text';
  });
  if (isAText === isBText) return [a.sql, b.sql];
  return isAText ? [a.sql, `CAST(${b.sql} AS text)`] : [`CAST(${a.sql} AS text)`, b.sql];
}

/** Where no index can be used, a plain IN is the form that is hashed. */
function inSelect(operand: string, select: string, of: Selection, { dialect }: Catalog): string {
  const use = of.isCorrelated ? 'plain' : of.use;
  if (use === 'start') return dialect.inDrivingSelect(operand, select);
  if (use === 'test') return dialect.inTestingSelect(operand, select);
  return use === 'filter' ? asFilter(`${operand} IN (${select})`) : `${operand} IN (${select})`;
}

/** Whether a foreign key equals the same keys on either side of `=`, and so left of `IN` too. */
export function comparesBothWays(foreignKey: ColumnMetadata, catalog: Catalog): boolean {
  if (catalog.dialect.hasSymmetricEquality) return true;
  const key = typed(foreignKey);
  return key.generationStrategy === 'uuid' || kindOf(key, catalog.dataSource.driver) === 'number';
}

export function isKey(column: ColumnMetadata, { dataSource }: Catalog): boolean {
  const kind = kindOf(typed(column), dataSource.driver);
  return (kind === 'number' || kind === 'text') && !isEnum(typed(column));
}

export function areLikeKeys(a: Field, b: Field, catalog: Catalog): boolean {
  return typed(a.column).type === typed(b.column).type && isKey(a.column, catalog);
}

function typed(column: ColumnMetadata): ColumnMetadata {
  return column.referencedColumn ?? column;
}
