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

  /**
   * Makes all that reaches the database through the app's data sources obey the rules, or through
   * those with these names. The one without a name is `'default'`.
   */
  protectDataSources?: boolean | readonly string[];

  /**
   * What to do when rules run for nobody outside `AccessContext.run(undefined, …)`. The default is
   * `'allow'`.
   */
  anonymousQueries?: 'allow' | 'warn' | 'throw';
}

export interface AccessRuleModuleAsyncOptions {
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory: (...args: never[]) => AccessRuleModuleOptions | Promise<AccessRuleModuleOptions>;
}

export function checkOptions(options: AccessRuleModuleOptions): AccessRuleModuleOptions {
  const {
    getUser,
    unprotectedQueries = 'allow',
    protectDataSources = false,
    anonymousQueries = 'allow',
    ...others
  } = options ?? {};
  const [unknown] = Object.keys(others);
  if (unknown !== undefined) {
    throw new AccessRuleError(
      `AccessRuleModule has no option "${unknown}". It has getUser, protectDataSources, ` +
        'unprotectedQueries and anonymousQueries.',
    );
  }
  if (getUser !== undefined && typeof getUser !== 'function') {
    throw new AccessRuleError('The option getUser must be a function.');
  }
  for (const [name, value] of Object.entries({ unprotectedQueries, anonymousQueries })) {
    if (['allow', 'warn', 'throw'].includes(value)) continue;
    throw new AccessRuleError(`The option ${name} must be 'allow', 'warn' or 'throw'.`);
  }
  const isNames =
    Array.isArray(protectDataSources) &&
    protectDataSources.every((name) => typeof name === 'string' && name !== '');
  if (typeof protectDataSources !== 'boolean' && !isNames) {
    throw new AccessRuleError(
      "The option protectDataSources must be true, false or a list of names, such as ['default'].",
    );
  }
  return { getUser, unprotectedQueries, protectDataSources, anonymousQueries };
}
