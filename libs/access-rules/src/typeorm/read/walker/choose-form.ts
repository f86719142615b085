import { createHash } from 'node:crypto';
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { leadsIndex } from '../../conditions/conjuncts.js';
import type { Feedback, Protection } from '../../conditions/protection.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { isEnum, kindOf } from '../../conditions/sql/column-kind.js';
import type { ExpressionMap } from '../../internals/builder.js';
import type { Page } from '../statistics/page.js';
import { conditionIn, type Target } from '../statistics/target.js';
import { Trial } from '../statistics/trial.js';
import type { Masking } from './masking.js';
import type { Placed } from './placed.js';
import type { Plan } from './plan.js';
import type { Amount, Shape } from './shape.js';

interface Statement {
  readonly parameters: Record<string, unknown>;
  readonly map?: ExpressionMap;
}

/** How many rows a select names, if it is the one by which TypeORM loads a page whose keys it has. */
export function keysOfPage(map: ExpressionMap | undefined): number | undefined {
  return map?.extraAppendedAndWhereCondition ? map.take : undefined;
}

/**
 * Gives the condition of a select's first table the form that earlier runs speak for, and leaves
 * word with the protection on how to learn from this one.
 */
export function chooseForm(
  { shape, tables }: Plan,
  found: Placed[][],
  protection: Protection,
  catalog: Catalog,
  { parameters, map }: Statement,
  masking: Masking | undefined,
): void {
  const { feedback } = protection;
  const wrapper = feedback.page;
  feedback.page = undefined;
  // Its rows are those of the page, so it is the one that the query for the keys learns from.
  if (keysOfPage(map)) return;
  feedback.learn = undefined;

  const placed = shape && found[shape.table]![0];
  if (!placed?.condition.hasForms || placed.condition.climbs || found[shape!.table]!.length > 1)
    return;
  const table = tables[shape!.table]!;
  if (protection.options?.climbTrees !== undefined || masking?.enclosed.has(table)) return;
  if (isCached(map, catalog)) return;

  const { condition, options } = placed;
  const { subject } = condition;
  let page = pageOf(
    shape!,
    map?.take ? wrapper : undefined,
    parameters,
    subject.metadata,
    table.reference.alias?.value,
    catalog,
  );
  if (page && masking?.hides(table, page.column.databaseName)) page = undefined;
  // Without an order, another plan would show in the result.
  if (!page && (catalog.dialect.drivesFromExists || !(shape!.isOrdered || shape!.isCount))) return;

  const { qualifier } = table.reference;
  const target: Target = {
    catalog,
    qualifier,
    move: options.move,
    compile: (route, into) =>
      protection.compile(catalog, subject, qualifier, { ...options, ...route }, into),
  };
  const isSure = shape!.isBare && !!page?.column.isPrimary;
  const trial = new Trial(target, page, isSure, () => {
    const given = shape!.parameters.map((name) => parameters[name]);
    const order = page && [page.name, page.isDescending];
    return digestOf(
      [subject.metadata.tablePath, shape!.text, order, given, condition.parameters.values],
      condition.sql,
    );
  });
  feedback.learn = (rows, runner) => trial.learn(rows as ObjectLiteral[], runner);
  if (trial.choice.form === 'usual') return;
  found[shape!.table] = [{ ...placed, condition: conditionIn(trial.choice, target, page) }];
}

function pageOf(
  shape: Shape,
  wrapper: Feedback['page'],
  values: Record<string, unknown>,
  metadata: EntityMetadata,
  alias: string | undefined,
  { dataSource }: Catalog,
): Page | undefined {
  const numberOf = (amount: Amount | undefined): number =>
    Number(typeof amount === 'string' ? values[amount] : (amount ?? 0));
  const limit = wrapper ? wrapper.take : numberOf(shape.limit);
  const offset = wrapper ? wrapper.skip : numberOf(shape.offset);
  const order = wrapper ? orderAround(wrapper.orderBys, metadata, alias) : shape.order;
  const column = order && metadata.findColumnWithDatabaseName(order.column);
  if (!column || !(limit > 0 && offset >= 0) || column.isNullable || isEnum(column))
    return undefined;
  const isOrdinal = ['number', 'date', 'text'].includes(kindOf(column, dataSource.driver));
  if (!isOrdinal || !leadsIndex(column, metadata)) return undefined;

  const nameOf = (name: string): string => shape.selected.get(name) ?? name;
  const keyName = wrapper && nameOf(metadata.primaryColumns[0]!.databaseName);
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

/** A cached result is found by its SQL, which must therefore stay the same. */
function isCached(map: ExpressionMap | undefined, { dataSource }: Catalog): boolean {
  const { cache } = dataSource.options;
  return !!cache && !!(map?.cache ?? (typeof cache === 'object' && cache.alwaysEnabled));
}

/** Short however long the lists are, and it keeps none of the values in memory. */
function digestOf(values: unknown[], sql: string): string {
  const text = spell(values);
  return createHash('sha256').update(sql).update(text).digest('base64');
}

/** One moment counts as any other, or a rule that reads the clock would never find its hint. */
function spell(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(spell).join()}]`;
  if (typeof value !== 'object' || value === null) return String(value);
  return Buffer.isBuffer(value) ? value.toString('hex') : '';
}
