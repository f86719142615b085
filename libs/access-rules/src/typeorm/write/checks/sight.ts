import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Catalog } from '../../conditions/sql/catalog.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import { replaceRelation } from '../../internals/object-graph.js';
import { byValues } from '../rows/named-rows.js';
import type { Requirement } from '../rows/requirement.js';
import type { StoredRow } from '../rows/row-query.js';
import { identify, storedValue } from '../rows/values.js';
import type { ChangeSet } from './change-set.js';
import type { FieldRule } from './write-rules.js';

/** Tells whether the stored row of an object meets some requirements. A missing one does not. */
export type Sight = (object: ObjectLiteral, requirements: readonly Requirement[]) => boolean;

/** Asks about the rows of objects that TypeORM has loaded, which these columns identify. */
export async function look(
  set: ChangeSet,
  metadata: EntityMetadata,
  columns: readonly ColumnMetadata[],
  objects: readonly ObjectLiteral[],
  requirements: readonly Requirement[],
): Promise<Sight> {
  const { catalog } = set.rules;
  if (requirements.every(({ isAlways }) => isAlways)) return () => true;
  const keys = objects.map((object) => columns.map((one) => storedValue(one, object, catalog)));
  const query = set
    .query(metadata)
    .select(columns, 'raw')
    .test(...requirements);
  const rows = new Map<string, StoredRow>();
  for (const row of await byValues(columns, keys).find(query)) {
    rows.set(row.objectIdentity(columns, catalog), row);
  }
  return (object, asked) => {
    const row = rows.get(identify(columns, object, catalog));
    return asked.every((one) => one.isAlways || !!row?.meets(one));
  };
}

/** What an object holds for a NULL in this column. */
export function loadedNull(column: ColumnMetadata, { dataSource }: Catalog): unknown {
  return dataSource.driver.prepareHydratedValue(null, column);
}

/** Takes the hidden values out of what TypeORM has read back from the row that has this `id`. */
export function blankHidden(
  values: ObjectLiteral,
  id: ObjectLiteral,
  fields: readonly FieldRule[],
  sight: Sight,
  catalog: Catalog,
): void {
  for (const { column, requirement } of fields) {
    if (column.getEntityValue(values) === undefined || sight(id, [requirement])) continue;
    if (column.isVirtual && column.relationMetadata)
      replaceRelation(values, column.relationMetadata, null);
    else column.setEntityValue(values, loadedNull(column, catalog));
  }
}
