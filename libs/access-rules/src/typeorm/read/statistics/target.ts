import type { Parameters } from '../../conditions/parameters.js';
import type { Compiled } from '../../conditions/protection.js';
import type { Catalog, SchemaMove } from '../../conditions/sql/catalog.js';
import type { RouteOptions } from '../../conditions/sql/route.js';
import type { Choice } from './choice.js';
import type { Page } from './page.js';

/** A table in a statement, whose condition can be written in several forms. */
export interface Target {
  readonly catalog: Catalog;
  readonly qualifier: string;
  readonly move: SchemaMove | undefined;
  compile(route: Pick<RouteOptions, 'form' | 'sets'>, parameters?: Parameters): Compiled;
}

export function conditionIn(
  { form, guard }: Choice,
  target: Target,
  page: Page | undefined,
): Compiled {
  const condition = target.compile({ form });
  if (!guard || !page) return condition;
  const rest = target.compile({ form: 'sift' }, condition.parameters);
  const { select, order } = orderOf(page, target);
  const column = `${target.qualifier}.${target.catalog.escape(page.column.databaseName)}`;
  const isBeyond = `${column} ${page.isDescending ? '<' : '>'} (${select} ${order} LIMIT 1 OFFSET ${guard})`;
  return { ...condition, sql: `CASE WHEN ${isBeyond} THEN ${rest.sql} ELSE ${condition.sql} END` };
}

/** The parts of a select that reads the column of a page's order from its index. */
export function orderOf(
  { metadata, column: { databaseName }, isDescending }: Page,
  { catalog, move }: Target,
): Record<'column' | 'select' | 'order', string> {
  const column = `acl_order.${catalog.escape(databaseName)}`;
  return {
    column,
    select: `SELECT ${column} FROM ${catalog.table(metadata, move)} acl_order`,
    order: `ORDER BY ${column}${isDescending ? ' DESC' : ''}`,
  };
}
