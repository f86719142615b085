import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../errors/access-rule.error.js';
import type { ColumnMetadata } from '../typeorm/internals/metadata.js';
import type { Catalog } from '../typeorm/conditions/sql/catalog.js';
import { kindOf } from '../typeorm/conditions/sql/column-kind.js';
import type { AnyTarget, SearchField } from './search-target.js';

/**
 * Values that are the same in the database and in an index. Dates, decimals and transformed values
 * are not among them: an index may hold one value for two that the database tells apart.
 */
export type Holding = 'integer' | 'double' | 'boolean' | 'text' | 'list';

/** An index field that holds a column's values without loss. */
export interface IndexedColumn {
  readonly name: string;
  readonly type: SearchField['type'];
  readonly column: ColumnMetadata;
  readonly holding: Holding;
}

const FITTING: Record<Holding, readonly SearchField['type'][]> = {
  integer: ['keyword', 'number'],
  double: ['number'],
  boolean: ['boolean'],
  text: ['keyword'],
  list: ['list'],
};

export function indexedColumns(
  { fields, idField, idOf }: AnyTarget,
  metadata: EntityMetadata,
  catalog: Catalog,
): IndexedColumn[] {
  const { primaryColumns } = metadata;
  if (primaryColumns.length === 0) {
    throw new AccessRuleError(`${metadata.name} has no primary key to find its documents by.`);
  }
  if (primaryColumns.length > 1 && !idOf) {
    throw new AccessRuleError(
      `${metadata.name} has a composite key. Give the search target an idOf that makes ` +
        `"${idField}" from it.`,
    );
  }
  return Object.entries(fields).flatMap(([name, { type, property }]) => {
    const key = idOf ? undefined : primaryColumns[0];
    const column = name === idField ? key : columnOf(metadata, name, property);
    const holding = column && holdingOf(column, catalog);
    return holding && FITTING[holding].includes(type) ? [{ name, type, column, holding }] : [];
  });
}

export function holdingOf(column: ColumnMetadata, catalog: Catalog): Holding | undefined {
  const typed = column.referencedColumn ?? column;
  if (column.transformer || typed.transformer || column.isVirtualProperty) return undefined;
  switch (kindOf(typed, catalog.dataSource.driver)) {
    case 'number': {
      const type = storedTypeOf(column, catalog);
      return type.includes('int')
        ? 'integer'
        : /^(double|float8)/.test(type)
          ? 'double'
          : undefined;
    }
    case 'boolean':
      return 'boolean';
    case 'text':
      // Under some of PostgreSQL's collations DISTINCT would merge two spellings.
      return typed.collation && catalog.dialect.syntax === 'postgres' ? undefined : 'text';
    case 'array':
    case 'csv':
    case 'json':
      return 'list';
    default:
      return undefined;
  }
}

export function storedTypeOf(column: ColumnMetadata, { dataSource }: Catalog): string {
  return dataSource.driver.normalizeType(column.referencedColumn ?? column);
}

function columnOf(
  metadata: EntityMetadata,
  name: string,
  property: string | undefined,
): ColumnMetadata | undefined {
  const path = property ?? name;
  const own = metadata.columns.filter(({ propertyPath }) => propertyPath === path);
  const relation = metadata.findRelationWithPropertyPath(path);
  if (own.length === 0 && !relation && property !== undefined) {
    throw new AccessRuleError(
      `The index field "${name}" is mapped to "${property}", which ${metadata.name} does not have.`,
    );
  }
  const columns = own.length === 0 && relation?.isWithJoinColumn ? relation.joinColumns : own;
  const [column] = columns;
  // A composite key, or child entities that keep one property in different columns.
  if (columns.some(({ databaseName }) => databaseName !== column!.databaseName)) return undefined;
  // A discriminator that TypeORM added is no property, so a field of its name may mean anything.
  return column?.isDiscriminator && column.isVirtual && property === undefined ? undefined : column;
}
