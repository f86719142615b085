import type { Protection } from '../conditions/protection.js';
import type { Catalog } from '../conditions/sql/catalog.js';
import { FieldMasker } from './fields/field-masker.js';
import {
  AccessRuleWalker,
  type ProtectedSql,
  type WalkOptions,
} from './walker/access-rule.walker.js';
import { OuterQuery } from './walker/outer-query.js';
import { planOf } from './walker/plan.js';

/** A statement with the rules applied. Throws `PendingRules` while a rule has yet to answer. */
export function protectSql(
  sql: string,
  catalog: Catalog,
  protections: readonly Protection[],
  options: WalkOptions,
): ProtectedSql {
  const plan = planOf(sql, catalog);
  const outer = new OuterQuery(options.map, options.followUp);
  const masks = new FieldMasker(plan, catalog, protections, options).masks(outer);
  const result = new AccessRuleWalker(catalog, protections).walk(
    plan,
    outer,
    options,
    masks?.masking,
  );
  for (const { parameters } of masks?.conditions ?? []) parameters.copyTo(result.parameters);
  return result;
}
