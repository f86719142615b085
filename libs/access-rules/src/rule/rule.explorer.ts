import { Injectable, type Logger } from '@nestjs/common';
import { DiscoveryService } from '@nestjs/core';
import type { Task } from '../context/scope.js';
import { AccessRuleError } from '../errors/access-rule.error.js';
import type { EntityClass } from '../expression/entity-class.js';
import type { Author } from './contribution.js';
import { matchOf } from './access-rule.decorator.js';
import type { AccessRuleInterface } from './access-rule.interface.js';
import { assertMakeNoRules, assertNamesNoRule } from './hidden-rules.js';
import { behindAliases, classOf, isMade, isScoped, type Provider } from './provider.js';
import type { RuleMatch } from './rule-match.js';
import { resolveScoped } from './scoped-provider.js';

export interface RegisteredRule extends Author {
  readonly match: RuleMatch;
  /** It picks its entities, by its match or by `coversEntity`. */
  readonly isSpecific: boolean;
  covers(entityClass: EntityClass): boolean;
  readonly isScoped: boolean;
  /** A request-scoped or transient rule is made once for each task, asynchronously. */
  instanceFor(task: Task): AccessRuleInterface | Promise<AccessRuleInterface>;
}

export interface Exploration {
  readonly rules: RegisteredRule[];
  /** Nest has made every module and provider that could bring a rule. */
  readonly isComplete: boolean;
  /** A factory that has yet to return, and whose result may turn out to be a rule. */
  readonly awaitedFactory?: string;
  /** Request-scoped and transient factories whose token is no rule. */
  readonly scopedFactories: readonly Provider[];
}

/** Finds the providers that are marked `@AccessRule()`, however they are provided. */
@Injectable()
export class RuleExplorer {
  constructor(private readonly discovery: DiscoveryService) {}

  explore(): Exploration {
    const rules: RegisteredRule[] = [];
    const seen = new Map<object, Set<unknown>>();
    const scopedFactories: Provider[] = [];
    let isComplete = true;
    let awaitedFactory: string | undefined;

    for (const listed of this.discovery.getProviders()) {
      if (listed.isAlias && !matchOf(listed.token)) continue;
      const provider = behindAliases(listed);
      const isClass = !provider.isNotMetatype;
      const made: unknown = isMade(provider) ? provider.instance : undefined;
      const marked = [
        classOf(made),
        isClass && provider.metatype,
        provider.token,
        listed.token,
      ].find(matchOf) as { name: string } | undefined;
      // A lazily loaded module is listed before its providers are. Its own class stands in for them.
      if (!marked && (isClass || made) && provider.token !== provider.host?.metatype) continue;

      const state = isScoped(provider) ? 'scoped' : isMade(provider) ? 'made' : 'awaited';
      if (state === 'awaited') isComplete = false;
      if (!marked) {
        if (isClass) continue;
        if (state === 'awaited') awaitedFactory ??= String(provider.name);
        if (state === 'scoped') scopedFactories.push(provider);
        continue;
      }

      // Two factories may set one class up differently, so only a class as such counts once.
      const instance = state === 'made' ? made : provider;
      const identities = isClass ? [provider.metatype, instance] : [instance];
      const known = seen.get(marked) ?? new Set();
      const isKnown = identities.some((identity) => known.has(identity));
      seen.set(marked, new Set([...known, ...identities]));
      if (isKnown) continue;

      const { name } = marked;
      const match = matchOf(marked)!;
      const rule = state === 'made' ? checked(made, name) : undefined;
      rules.push({
        name,
        message: match.message,
        match,
        isScoped: state === 'scoped',
        isSpecific: !!match.entities || !!rule?.coversEntity,
        covers: (entity) => match.covers(entity) && rule?.coversEntity?.(entity) !== false,
        instanceFor(task) {
          if (state === 'awaited') throw tooEarly(name);
          return rule ?? resolveScoped(provider, task).then((scoped) => checked(scoped, name));
        },
      });
    }
    for (const factory of scopedFactories) assertNamesNoRule(factory, namesOf(rules));
    return { rules, isComplete, awaitedFactory, scopedFactories };
  }

  assertNoneHidden(logger: Logger): Promise<void> {
    const { rules, scopedFactories } = this.explore();
    const providers = this.discovery.getProviders();
    const enhancers = [...new Set(providers.map(({ host }) => host))].flatMap((module) => [
      ...(module?.injectables.values() ?? []),
    ]);
    const all = [...providers, ...enhancers, ...this.discovery.getControllers()];
    return assertMakeNoRules(scopedFactories, namesOf(rules), all, logger);
  }
}

export function tooEarly(awaited: string): AccessRuleError {
  return new AccessRuleError(
    `The rules are not all ready: Nest is still creating providers (${awaited}). ` +
      'Query from onModuleInit or later, or use AccessContext.runAsSystem.',
  );
}

function namesOf(rules: readonly RegisteredRule[]): string[] {
  return rules.map(({ name }) => name);
}

function checked(instance: unknown, name: string): AccessRuleInterface {
  const rule = instance as AccessRuleInterface | undefined;
  if (typeof rule?.process === 'function') return rule;
  throw new AccessRuleError(`The access rule ${name} has no process(criteria) method.`);
}
