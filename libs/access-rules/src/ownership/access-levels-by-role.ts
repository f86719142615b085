import type { Type } from '@nestjs/common';
import type { AccessUser } from '../context/access-user.js';
import { AccessRuleError } from '../errors/access-rule.error.js';
import {
  type EntityClass,
  type EntityReference,
  isOrInherits,
  toEntityClass,
} from '../expression/entity-class.js';
import { assertName } from '../expression/expression.js';
import { andThen, type MaybePromise } from '../rule/maybe-promise.js';
import { AccessLevel, type AccessLevelProvider, assertLevel, higherLevel } from './access-level.js';
import { assertKeys } from './assert-keys.js';

/** One line of a role. A key that is left out matches anything. */
export interface RoleGrant {
  /** This class, or one of these, or one that inherits from it. */
  readonly entityClass?: EntityReference | readonly EntityReference[];
  readonly permission?: string | readonly string[];
  /** The grant is for this field of `@Owned`'s `fields`, or these, and not for the rows. */
  readonly field?: string | readonly string[];
  readonly level: AccessLevel;
}

interface Grant {
  readonly fields?: readonly string[];
  readonly entities?: readonly EntityClass[];
  readonly permissions?: readonly string[];
  readonly level: AccessLevel;
}

/**
 * Makes an `AccessLevelProvider` class from a table of roles. The highest level that any of the
 * user's roles grants wins. The roles are `user.roles`, unless `rolesOf` finds them elsewhere.
 *
 * @example
 * const RoleAccessLevels = accessLevelsByRole<'agent' | 'admin'>({
 *   agent: [{ entityClass: Contact, permission: ['VIEW', 'EDIT'], level: AccessLevel.BASIC }],
 *   admin: [{ level: AccessLevel.GLOBAL }],
 * });
 */
export function accessLevelsByRole<Role extends string>(
  table: Readonly<Record<Role, readonly RoleGrant[]>>,
  rolesOf: (user: AccessUser) => readonly string[] | Promise<readonly string[]> = rolesProperty,
): Type<AccessLevelProvider> {
  const grantsByRole = new Map(
    Object.entries<readonly RoleGrant[]>(table).map(([role, grants]) => {
      if (Array.isArray(grants)) return [role, grants.map((grant) => toGrant(grant, role))];
      throw new AccessRuleError(`The role "${role}" needs a list, such as [{ level }].`);
    }),
  );

  return class AccessLevelsByRole implements AccessLevelProvider {
    getAccessLevel(
      user: AccessUser,
      entityClass: EntityClass,
      permission: string,
      field?: string,
    ): MaybePromise<AccessLevel> {
      return andThen(rolesOf(user), (roles) => {
        if (!Array.isArray(roles) || roles.some((role) => typeof role !== 'string')) {
          throw new AccessRuleError(
            "The user's roles are no list of strings. Pass accessLevelsByRole() a function " +
              'that gives their names.',
          );
        }
        let highest = AccessLevel.NONE;
        for (const role of roles as string[]) {
          const grants = (grantsByRole.get(role) ?? []).filter(
            ({ entities, permissions }) =>
              (permissions?.includes(permission) ?? true) &&
              (entities?.some((base) => isOrInherits(entityClass, base)) ?? true),
          );
          const own = grants.filter(({ fields }) => field !== undefined && fields?.includes(field));
          for (const { level } of own.length > 0 ? own : grants.filter(({ fields }) => !fields)) {
            highest = higherLevel(highest, level);
          }
        }
        return highest;
      });
    }
  };
}

function rolesProperty(user: AccessUser): readonly string[] {
  return (user as { roles?: string[] }).roles ?? [];
}

// A key that is present but undefined, as after a circular import, must not come to mean "any".
function toGrant(grant: RoleGrant, role: string): Grant {
  const what = `A grant of the role "${role}"`;
  assertKeys(grant, ['entityClass', 'permission', 'field', 'level'], what);
  assertLevel(grant.level, what);
  const permissions = 'permission' in grant ? [grant.permission!].flat() : undefined;
  for (const permission of permissions ?? []) assertName(permission, `${what}: permission`);
  const fields = 'field' in grant ? [grant.field!].flat() : undefined;
  for (const field of fields ?? []) assertName(field, `${what}: field`);
  const entities = 'entityClass' in grant ? [grant.entityClass!].flat() : undefined;
  return {
    entities: entities?.map((entity) => toEntityClass(entity, what)),
    permissions,
    fields,
    level: grant.level,
  };
}
