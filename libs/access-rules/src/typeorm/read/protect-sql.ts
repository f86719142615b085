import type { Protection } from '../conditions/protection.js';
import type { Catalog } from '../conditions/sql/catalog.js';
import {
  AccessRuleWalker,
  type ProtectedSql,
  type WalkOptions,
} from './walker/access-rule.walker.js';

/** A statement with the rules applied. Throws `PendingRules` while a rule has yet to answer. */
export function protectSql(
  sql: string,
  catalog: Catalog,
  protections: readonly Protection[],
  options: WalkOptions,
): ProtectedSql {
  return new AccessRuleWalker(catalog, protections).walk(sql, options);
}
