import type { Logger } from '@nestjs/common';
import { Task } from '../context/scope.js';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { matchOf, ruleNames } from './access-rule.decorator.js';
import { classOf, dependenciesOf, type Provider } from './provider.js';
import { resolveScoped } from './scoped-provider.js';

// What a request-scoped or transient factory returns is unknown until it is called, so a rule behind
// another token cannot be found. These checks stop the app rather than leave such a rule out.

/** Marked as soon as the library is imported, whether the app provides them or not. */
const OWN_RULES = ['AclAccessRule', 'AvailableOwnerAccessRule'];

export function assertNamesNoRule(factory: Provider, found: readonly string[]): void {
  for (const [, isNew, path] of String(factory.metatype).matchAll(/(\bnew\s+)?([\w$.]+)/g)) {
    const name = path!.split('.').find((part) => ruleNames.has(part));
    if (name && (isNew || !found.includes(name))) throw hiddenBehind(factory, name);
  }
}

/** While a marked class is provided nowhere, tries each factory that has no other visible use. */
export async function assertMakeNoRules(
  factories: readonly Provider[],
  found: readonly string[],
  all: readonly Provider[],
  logger: Logger,
): Promise<void> {
  const missing = [...ruleNames].filter(
    (name) => !found.includes(name) && !OWN_RULES.includes(name),
  );
  if (missing.length === 0) return;
  const injected = new Set(all.flatMap(dependenciesOf));
  for (const factory of factories) {
    if (injected.has(factory) || factory.host?.name === 'InternalCoreModule') continue;
    const made = await resolveScoped(factory, new Task()).then(classOf, () =>
      logger.warn(
        `${missing.join(', ')}: marked @AccessRule() but not found among the providers. If the ` +
          `factory ${String(factory.name)} makes one, it does not run. Provide it under its class.`,
      ),
    );
    if (matchOf(made)) throw hiddenBehind(factory, (made as { name: string }).name);
  }
}

function hiddenBehind(factory: Provider, rule: string): AccessRuleError {
  return new AccessRuleError(
    `The request-scoped or transient factory ${String(factory.name)} makes the rule ${rule}, ` +
      `which cannot be found behind that token. Use { provide: ${rule}, useFactory }.`,
  );
}
