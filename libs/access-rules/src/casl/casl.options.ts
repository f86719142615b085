import type { AnyAbility } from '@casl/ability';
import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import type { AccessUser } from '../context/access-user.js';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { type EntityReference, toEntityClass } from '../expression/entity-class.js';
import { assertName } from '../expression/expression.js';

export interface CaslAclModuleOptions {
  /** The entities that the abilities govern, with their subclasses. */
  entities: readonly EntityReference[];

  /** Asked once for a user in a request, as system. It gets `undefined` for nobody. */
  abilityFor: (user: AccessUser | undefined) => AnyAbility | Promise<AnyAbility>;

  /**
   * The action for each permission. `VIEW`, `CREATE`, `EDIT` and `DELETE` are otherwise `read`,
   * `create`, `update` and `delete`, and any other permission is the action of the same name.
   */
  actions?: Readonly<Record<string, string>>;
}

export interface CaslAclModuleAsyncOptions {
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory: (...args: never[]) => CaslAclModuleOptions | Promise<CaslAclModuleOptions>;
}

export function checkOptions(options: CaslAclModuleOptions): CaslAclModuleOptions {
  const { entities, abilityFor, actions = {}, ...others } = options ?? {};
  const [unknown] = Object.keys(others);
  if (unknown !== undefined) {
    throw new AccessRuleError(
      `CaslAclModule has no option "${unknown}". It has entities, abilityFor and actions.`,
    );
  }
  if (!Array.isArray(entities) || entities.length === 0) {
    throw new AccessRuleError('CaslAclModule needs a list of entities, such as [Post].');
  }
  for (const entity of entities as (EntityReference | string)[]) {
    if (typeof entity === 'string') {
      throw new AccessRuleError(`CaslAclModule: pass the class or schema of "${entity}" itself.`);
    }
    toEntityClass(entity, 'CaslAclModule');
  }
  if (typeof abilityFor !== 'function') {
    throw new AccessRuleError("CaslAclModule's abilityFor must be a function.");
  }
  if (typeof actions !== 'object' || actions === null || Array.isArray(actions)) {
    throw new AccessRuleError(
      "CaslAclModule's actions must be an object, such as { EDIT: 'edit' }.",
    );
  }
  for (const [permission, action] of Object.entries(actions)) {
    assertName(action, `CaslAclModule's action for ${permission}`);
  }
  return options;
}
