import type { ObjectLiteral } from 'typeorm';
import type { Catalog } from '../../conditions/sql/catalog.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import { Subject, valueSetOf } from '../../internals/persistence.js';
import { isAmong, overlap } from '../rows/columns.js';
import { FROM_SQL, storedValue, type Values, valueToInsert } from '../rows/values.js';

type ChangeMap = Subject['changeMaps'][number];

/** What TypeORM is going to write for a subject. Its SQL values set the columns in `computed`. */
export function valuesOf(
  subject: Subject,
  catalog: Catalog,
  computed: readonly ColumnMetadata[] = [],
): Values {
  // Taken now, since TypeORM empties the list as it writes.
  const { changeMaps, metadata, mustBeInserted } = subject;
  const about = (columns: readonly ColumnMetadata[]): ObjectLiteral =>
    valueSetOf(
      subject,
      changeMaps.filter((change) => overlap(columnsOf(change), columns)),
    );
  // TypeORM leaves out a link to a new row until it has all of the key.
  const orKnownPart = (
    value: unknown,
    { relationMetadata, referencedColumn }: ColumnMetadata,
  ): unknown => {
    if (value !== undefined || !relationMetadata) return value;
    const target: unknown = changeMaps.find(({ relation }) => relation === relationMetadata)?.value;
    return target instanceof Subject && target.entity
      ? storedValue(referencedColumn!, target.entity, catalog)
      : undefined;
  };

  const inserted: Values['of'] = (column) => {
    const own = metadata.findColumnWithDatabaseName(column.databaseName);
    if (!own?.isInsert) return undefined;
    return orKnownPart(valueToInsert(metadata, own, about([own]), catalog), own);
  };
  // Each relation that shares the column assigns it, through an object of its own. The last counts.
  const updated: Values['of'] = (column) => {
    if (isAmong(column, computed)) return FROM_SQL;
    return changeMaps
      .flatMap(columnsOf)
      .filter((one) => one.isUpdate && one.databaseName === column.databaseName)
      .map((one) => orKnownPart(storedValue(one, about([one]), catalog), one))
      .findLast((value) => value !== undefined);
  };
  return {
    of: mustBeInserted ? inserted : updated,
    names: (relation) => relation.getEntityValue(about(relation.joinColumns)) != null,
  };
}

export function columnsOf({ column, relation }: ChangeMap): ColumnMetadata[] {
  return column ? [column] : relation!.joinColumns;
}
