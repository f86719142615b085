import type { AccessUser } from '../context/access-user.js';
import { AccessRuleError } from '../errors/access-rule.error.js';
import type { EntityClass } from '../expression/entity-class.js';

/** How far a permission reaches. Each level includes those before it. */
export enum AccessLevel {
  /** No rows. */
  NONE = 'NONE',
  /** The user's own rows. */
  BASIC = 'BASIC',
  /** The user's own, and those owned by the user's units or by their members. */
  LOCAL = 'LOCAL',
  /** As `LOCAL`, with every unit below those units. */
  DEEP = 'DEEP',
  /** All rows in the current organization. */
  GLOBAL = 'GLOBAL',
  /** All rows. */
  SYSTEM = 'SYSTEM',
}

/** Says which level a user has. */
export interface AccessLevelProvider {
  /**
   * Asked at most once for a user, entity and permission in one request, and never without a
   * user. It runs as system, so no rule filters its own queries. No answer counts as `NONE`.
   * It is also asked about each `field` that `@Owned` lists. No answer there means the row's level.
   */
  getAccessLevel(
    user: AccessUser,
    entityClass: EntityClass,
    permission: string,
    field?: string,
  ): AccessLevel | undefined | Promise<AccessLevel | undefined>;
}

const LEVELS = Object.values(AccessLevel);

export function higherLevel(a: AccessLevel, b: AccessLevel): AccessLevel {
  return LEVELS.indexOf(a) < LEVELS.indexOf(b) ? b : a;
}

export function assertLevel(level: unknown, source: string): asserts level is AccessLevel {
  if (LEVELS.includes(level as AccessLevel)) return;
  const found = typeof level === 'object' && level ? 'an object' : `"${String(level)}"`;
  throw new AccessRuleError(
    `${source} gives ${found}, which is no access level. Use AccessLevel.${LEVELS.join(', ')}.`,
  );
}
