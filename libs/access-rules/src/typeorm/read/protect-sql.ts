import type { Protection } from '../conditions/protection.js';
import type { Catalog } from '../conditions/sql/catalog.js';
import { FieldMasker } from './fields/field-masker.js';
import {
  AccessRuleWalker,
  type ProtectedSql,
  type WalkOptions,
} from './walker/access-rule.walker.js';
import { planOf } from './walker/plan.js';

/** A statement with the rules applied. Throws `PendingRules` while a rule has yet to answer. */
export function protectSql(
  sql: string,
  catalog: Catalog,
  protections: readonly Protection[],
  options: WalkOptions,
): ProtectedSql {
  const masks = new FieldMasker(planOf(sql, catalog), catalog, protections, options).masks();
  const result = new AccessRuleWalker(catalog, protections).walk(sql, options, masks?.masking);
  for (const { parameters } of masks?.conditions ?? []) parameters.copyTo(result.parameters);
  return result;
}
