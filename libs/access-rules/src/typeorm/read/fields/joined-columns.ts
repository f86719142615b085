import { isEnum } from '../../conditions/sql/column-kind.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import type { HiddenTable } from './hidden-table.js';
import { SMALL_INTEGER } from './mask-dialect.js';
import type { ColumnUse } from './table-use.js';

/** Functions that give one of their argument's values, in a wider type unless that is a column. */
const PICKS = /^(?:MIN|MAX|LAG|LEAD|(?:FIRST|LAST|NTH)_VALUE)$/;

/** Whether a CASE may do otherwise than the column would, on a database that `losesTypes`. */
export function mayLoseType({ column, mentions }: ColumnUse, { dataSource }: Catalog): boolean {
  if (isEnum(column) || column.type === 'bit') return true;
  if (!mentions.some(({ call }) => PICKS.test(call))) return false;
  const type = dataSource.driver.normalizeType(column);
  return SMALL_INTEGER.test(type) || type === 'float' || type === 'year';
}

/**
 * The hidden columns whose order, value or type a CASE would change in this statement. Each is read
 * through a left join of its table to itself, which keeps all three.
 */
export function joinedColumns(table: HiddenTable, isPage: boolean): string[] {
  const { use, columns, plan, catalog } = table;
  if (!plan.dialect.losesTypes || use.table.entities[0]!.primaryColumns.length === 0) return [];
  // TypeORM sorts the keys of a page with joins in a query of its own around this one.
  const isSortedOutside = isPage && !use.block.clauses.order;
  const fragile = [...columns.keys()].filter(
    (name) => use.reads(name) && mayLoseType(use.columns.get(name)!, catalog),
  );
  const needsJoin = (name: string): boolean => {
    const { column, mentions } = use.columns.get(name)!;
    const type = catalog.dataSource.driver.normalizeType(column);
    return [...mentions, ...use.stars].some((mention) => {
      if (isEnum(column)) return isSortedOutside || plan.text.mayBeSortedBy(mention);
      // The mask itself sees to these two.
      const purpose = plan.purposeOf(mention);
      if (type === 'bit') return purpose !== 'result';
      return PICKS.test(mention.call) && !(purpose === 'extreme' && SMALL_INTEGER.test(type));
    });
  };
  return table.obstacle || fragile.some(needsJoin) ? fragile : [];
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
