import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import type { AccessUser } from './access-user.js';
import type { UserSource } from './scope.js';
import { AccessRuleError } from '../errors/access-rule.error.js';

export const ACCESS_RULE_OPTIONS = Symbol('AccessRuleModuleOptions');

export interface AccessRuleModuleOptions {
  /**
   * Finds the user, in place of `request.user`. It is called at each use, also outside requests,
   * so it can read a context store of the app's own. `AccessContext.run` overrides it.
   */
  getUser?: (source: UserSource) => AccessUser | null | undefined;

  /**
   * What to do when, on behalf of a user, an unprotected query touches a ruled entity's table.
   * The default is `'allow'`.
   */
  unprotectedQueries?: 'allow' | 'warn' | 'throw';
}

export interface AccessRuleModuleAsyncOptions {
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory: (...args: never[]) => AccessRuleModuleOptions | Promise<AccessRuleModuleOptions>;
}

export function checkOptions(options: AccessRuleModuleOptions): AccessRuleModuleOptions {
  const { getUser, unprotectedQueries = 'allow', ...others } = options ?? {};
  const [unknown] = Object.keys(others);
  if (unknown !== undefined) {
    throw new AccessRuleError(
      `AccessRuleModule has no option "${unknown}". It has getUser and unprotectedQueries.`,
    );
  }
  if (getUser !== undefined && typeof getUser !== 'function') {
    throw new AccessRuleError('The option getUser must be a function.');
  }
  if (!['allow', 'warn', 'throw'].includes(unprotectedQueries)) {
    throw new AccessRuleError("The option unprotectedQueries must be 'allow', 'warn' or 'throw'.");
  }
  return { getUser, unprotectedQueries };
}
