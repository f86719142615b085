import { createHash } from 'node:crypto';
import { isDate } from 'node:util/types';
import type { EntityMetadata } from 'typeorm';
import { leadsIndex } from '../../conditions/conjuncts.js';
import type { Compiled, Feedback } from '../../conditions/protection.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { isEnum, kindOf } from '../../conditions/sql/column-kind.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import type { Page } from '../statistics/page.js';
import type { Amount, Shape } from './shape.js';

/** A longer key is kept as its digest. */
const SHORT_KEY = 200;

const indexedOrders = new WeakMap<ColumnMetadata, boolean>();

/** The page that a select asks for, if an index of its table serves the order. */
export function pageOf(
  shape: Shape,
  wrapper: Feedback['page'],
  values: Record<string, unknown>,
  metadata: EntityMetadata,
  alias: string | undefined,
  catalog: Catalog,
): Page | undefined {
  const numberOf = (amount: Amount | undefined): number =>
    Number(typeof amount === 'string' ? values[amount] : (amount ?? 0));
  const limit = wrapper ? wrapper.take : numberOf(shape.limit);
  const offset = wrapper ? wrapper.skip : numberOf(shape.offset);
  const order = wrapper ? orderAround(wrapper.orderBys, metadata, alias) : shape.order;
  const column = order && metadata.findColumnWithDatabaseName(order.column);
  if (!column || !(limit > 0 && offset >= 0)) return undefined;
  if (!indexedOrders.has(column))
    indexedOrders.set(column, isIndexedOrder(column, metadata, catalog));
  if (!indexedOrders.get(column)) return undefined;

  const nameOf = (name: string): string => shape.selected.get(name) ?? name;
  const keyName = wrapper && nameOf((metadata.primaryColumns[0] ?? column).databaseName);
  const { isDescending } = order;
  return {
    metadata,
    column,
    isDescending,
    limit,
    offset,
    name: nameOf(column.databaseName),
    keyName,
  };
}

/** The order of the query that TypeORM puts around a select for `take`. By default it is the key's. */
function orderAround(
  orderBys: object,
  metadata: EntityMetadata,
  alias: string | undefined,
): Shape['order'] {
  const [path, direction] = (Object.entries(orderBys)[0] ?? []) as [
    string?,
    (string | { order: string })?,
  ];
  const column = !path
    ? metadata.primaryColumns[0]
    : path.startsWith(`${alias}.`) &&
      metadata.findColumnWithPropertyPath(path.slice(alias!.length + 1));
  const isDescending = (typeof direction === 'object' ? direction.order : direction) === 'DESC';
  return column ? { column: column.databaseName, isDescending } : undefined;
}

function isIndexedOrder(
  column: ColumnMetadata,
  metadata: EntityMetadata,
  { dataSource }: Catalog,
): boolean {
  const isOrdinal = ['number', 'date', 'text'].includes(kindOf(column, dataSource.driver));
  return isOrdinal && !column.isNullable && !isEnum(column) && leadsIndex(column, metadata);
}

/** What the runs that share a hint have in common. Their limits and select lists may differ. */
export function keyOf(
  shape: Shape,
  page: Page | undefined,
  given: Record<string, unknown>,
  { subject, sql, parameters }: Compiled,
): string {
  const order = page ? `${page.name} ${page.isDescending}` : '';
  let key = `${subject.metadata.tablePath} ${shape.text} ${order} ${sql.length} ${spell(parameters.values)}`;
  for (const name of shape.parameters) key += ` ${spell(given[name], true)}`;
  return key.length > SHORT_KEY ? createHash('sha256').update(key).digest('base64') : key;
}

/** In a rule one moment counts as any other, or one that reads the clock would never find its hint. */
function spell(value: unknown, hasDates = false): string {
  if (Array.isArray(value)) return `[${value.map((item) => spell(item, hasDates)).join()}]`;
  if (typeof value !== 'object' || value === null) return String(value);
  if (hasDates && isDate(value)) return String(value.getTime());
  return Buffer.isBuffer(value) ? value.toString('hex') : '';
}
