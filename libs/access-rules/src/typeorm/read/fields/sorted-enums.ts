import { isEnum } from '../../conditions/sql/column-kind.js';
import type { HiddenTable } from './hidden-table.js';

/**
 * The hidden enums that the statement may sort by, where a CASE would change their order. Each is
 * read through a left join of its table to itself, which keeps the column's type.
 */
export function sortedEnums({ use, columns, plan }: HiddenTable, isPage: boolean): string[] {
  if (!plan.dialect.losesEnumOrder || use.table.entities[0]!.primaryColumns.length === 0) return [];
  // TypeORM sorts the keys of a page with joins in a query of its own around this one.
  const isSortedOutside = isPage && !use.block.clauses.order;
  return [...columns.keys()].filter((name) => {
    const { column, mentions } = use.columns.get(name)!;
    if (!isEnum(column)) return false;
    const all = [...mentions, ...use.stars];
    return all.some((mention) => isSortedOutside || plan.text.mayBeSortedBy(mention));
  });
}

/** The join that gives a column under `alias`, or NULL where it is hidden. */
export function joinFor(
  { use, columns, plan, catalog }: HiddenTable,
  column: string,
  alias: string,
): string {
  const { reference, entities } = use.table;
  const table = plan.text.sql.slice((reference.schema ?? reference.name).start, reference.name.end);
  const isSameRow = entities[0]!.primaryColumns
    .map(({ databaseName }) => catalog.escape(databaseName))
    .map((key) => `${alias}.${key} = ${use.qualifier}.${key}`);
  return ` LEFT JOIN ${table} ${alias} ON ${[...isSameRow, columns.get(column)!.condition].join(' AND ')}`;
}
