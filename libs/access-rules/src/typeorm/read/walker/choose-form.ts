import type { ObjectLiteral } from 'typeorm';
import type { Protection } from '../../conditions/protection.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import type { ExpressionMap } from '../../internals/builder.js';
import { conditionIn, type Target } from '../statistics/target.js';
import { Trial } from '../statistics/trial.js';
import type { Masking } from './masking.js';
import { keyOf, pageOf } from './page-of.js';
import type { Placed } from './placed.js';
import type { Plan } from './plan.js';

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

  if (!shape || found[shape.table]!.length !== 1) return;
  const placed = found[shape.table]![0]!;
  if (!placed.condition.hasForms || placed.condition.climbs) return;
  const table = tables[shape.table]!;
  if (protection.options?.climbTrees !== undefined || masking?.enclosed.has(table)) return;
  if (isCached(map, catalog)) return;

  const { condition, options } = placed;
  const { subject } = condition;
  let page = pageOf(
    shape,
    map?.take ? wrapper : undefined,
    parameters,
    subject.metadata,
    table.reference.alias?.value,
    catalog,
  );
  if (page && masking?.hides(table, page.column.databaseName)) page = undefined;
  // Without an order, another plan would show in the result.
  if (!page && (catalog.dialect.drivesFromExists || !(shape.isOrdered || shape.isCount))) return;

  const { qualifier } = table.reference;
  const target: Target = {
    catalog,
    qualifier,
    move: options.move,
    compile: (route, into) =>
      protection.compile(catalog, subject, qualifier, { ...options, ...route }, into),
  };
  const isSure = shape.isBare && !!page?.column.isPrimary;
  const trial = new Trial(target, page, isSure, () => keyOf(shape, page, parameters, condition));
  feedback.learn = (rows, runner) => trial.learn(rows as ObjectLiteral[], runner);
  if (trial.choice.form === 'usual') return;
  found[shape.table] = [{ ...placed, condition: conditionIn(trial.choice, target, page) }];
}

/** A cached result is found by its SQL, which must therefore stay the same. */
function isCached(map: ExpressionMap | undefined, { dataSource }: Catalog): boolean {
  const { cache } = dataSource.options;
  return !!cache && !!(map?.cache ?? (typeof cache === 'object' && cache.alwaysEnabled));
}
