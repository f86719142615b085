import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { identityOf } from '../../../util/lists.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { integerBitsOf, kindOf } from '../../conditions/sql/column-kind.js';
import type { ColumnMetadata, RelationMetadata } from '../../internals/metadata.js';

/** Stands for a value that the database computes. */
export const FROM_SQL = Symbol('from SQL');

/** What a write puts into one row. */
export interface Values {
  /** As the driver gets it, or `FROM_SQL`. Undefined where the write gives none. */
  of(column: ColumnMetadata): unknown;
  /** Whether the caller gave this relation, rather than only its key's column. */
  names(relation: RelationMetadata): boolean;
}

/** The values of one of TypeORM's value sets. */
export function valuesIn(valueSet: () => ObjectLiteral, catalog: Catalog): Values {
  let object: ObjectLiteral | undefined;
  return {
    of: (column) => storedValue(column, (object ??= valueSet()), catalog),
    names: (relation) => relation.getEntityValue((object ??= valueSet())) != null,
  };
}

export function storedValue(
  column: ColumnMetadata,
  object: ObjectLiteral,
  catalog: Catalog,
): unknown {
  const given: unknown = column.getEntityValue(object);
  if (given === undefined) return undefined;
  if (typeof given === 'function') return FROM_SQL;
  return asKey(column, catalog.dataSource.driver.preparePersistentValue(given, column), catalog);
}

/** What TypeORM's insert takes from the object. A column that relations share has several objects. */
export function valueToInsert(
  metadata: EntityMetadata,
  { databaseName }: ColumnMetadata,
  object: ObjectLiteral,
  catalog: Catalog,
): unknown {
  const own = metadata.findColumnWithDatabaseName(databaseName)!;
  return own.isDiscriminator ? metadata.discriminatorValue : storedValue(own, object, catalog);
}

/** A stored value in the form in which it finds the rows that hold it, and no others. */
export function asKey(column: ColumnMetadata, value: unknown, { dataSource }: Catalog): unknown {
  // MySQL's driver writes any other object out as SQL.
  const isSimple = value instanceof Date || ArrayBuffer.isView(value);
  if (typeof value === 'object' && value !== null && !isSimple) return FROM_SQL;
  if (typeof value === 'bigint') return String(value);
  if (typeof value !== 'number' && typeof value !== 'boolean') return value;
  // Compared with either, MySQL would read every text as a number.
  const kind = kindOf(column, dataSource.driver);
  if (kind === 'text' && typeof value === 'number') return String(value);
  return kind === 'text' || kind === 'binary' ? FROM_SQL : value;
}

/** What a new row comes to hold: the given value, or else the column's default. */
export function newValue(values: Values, column: ColumnMetadata): unknown {
  const given = values.of(column);
  if (given !== undefined) return given;
  if (['string', 'number'].includes(typeof column.default)) return column.default;
  return (column.default ?? column.asExpression) == null ? undefined : FROM_SQL;
}

/** As `newValue`, but never undefined: it also knows of what TypeORM fills in. */
export function insertedValue(
  metadata: EntityMetadata,
  values: Values,
  column: ColumnMetadata,
): unknown {
  if (column.isDiscriminator) return metadata.discriminatorValue ?? null;
  return newValue(values, column) ?? (column.isGenerated || column.isCreateDate ? FROM_SQL : null);
}

/** Whether its values are whole numbers, booleans or texts, each with one way to write it. */
export function isPlain(column: ColumnMetadata, { dataSource: { driver } }: Catalog): boolean {
  const kind = kindOf(column, driver);
  if (kind === 'text' || kind === 'boolean') return true;
  return kind === 'number' && integerBitsOf(column, driver) !== undefined;
}

/** A value as a `Key` has it. Undefined unless the database will read it as the column's type. */
export function plainText(
  column: ColumnMetadata,
  value: unknown,
  catalog: Catalog,
): string | null | undefined {
  if (value === null) return null;
  if (!isPlain(column, catalog)) return undefined;
  const isText = kindOf(column, catalog.dataSource.driver) === 'text';
  // MariaDB can put only ASCII beside a column of any character set, and a CHAR drops last spaces.
  if (isText) return typeof value === 'string' && /^[ -~]*(?<! )$/.test(value) ? value : undefined;
  if (typeof value === 'boolean' || Number.isSafeInteger(value)) return String(Number(value));
  return typeof value === 'string' && /^-?\d+$/.test(value) ? value : undefined;
}

/** Whether a row in which the column equals one value holds the other, letter for letter. */
export function isSameExactly(
  column: ColumnMetadata,
  one: unknown,
  other: unknown,
  catalog: Catalog,
): boolean {
  const isLoose = catalog.dialect.hasLooseCollation || column.collation || column.type === 'citext';
  if (isLoose && kindOf(column, catalog.dataSource.driver) === 'text') return false;
  const text = plainText(column, one, catalog);
  return text != null && text === plainText(column, other, catalog);
}

/** Equal for objects that are equal in these columns. */
export function identify(
  columns: readonly ColumnMetadata[],
  object: ObjectLiteral,
  catalog: Catalog,
): string {
  return identityOf(columns.map((column) => storedValue(column, object, catalog)));
}

/** The different rows of values that have no gap. */
export function completeKeys(rows: readonly unknown[][]): unknown[][] {
  const complete = new Map<string, unknown[]>();
  for (const row of rows) {
    if (row.every((value) => value != null && value !== FROM_SQL))
      complete.set(identityOf(row), row);
  }
  return [...complete.values()];
}
