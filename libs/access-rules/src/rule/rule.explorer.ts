import { Injectable, Scope } from '@nestjs/common';
import { ContextIdFactory, DiscoveryService, ModuleRef } from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import type { Task } from '../context/scope.js';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { isRuleName, matchOf } from './access-rule.decorator.js';
import type { AccessRuleInterface } from './access-rule.interface.js';
import type { RuleMatch } from './rule-match.js';

type Provider = ReturnType<DiscoveryService['getProviders']>[number];

export interface RegisteredRule {
  readonly name: string;
  readonly match: RuleMatch;
  /** A request-scoped or transient rule is made once for each task, asynchronously. */
  instanceFor(task: Task): AccessRuleInterface | Promise<AccessRuleInterface>;
}

export interface Exploration {
  readonly rules: RegisteredRule[];
  /** A provider that Nest has yet to make, and that may turn out to be a rule. */
  readonly awaited?: { readonly name: string; readonly isRule: boolean };
}

/** Finds the providers that are marked `@AccessRule()`, however they are provided. */
@Injectable()
export class RuleExplorer {
  constructor(private readonly discovery: DiscoveryService) {}

  explore(): Exploration {
    const rules: RegisteredRule[] = [];
    const seen = new Set<unknown>();
    let awaited: Exploration['awaited'];

    for (const provider of this.discovery.getProviders()) {
      if (provider.isAlias) continue;
      const isClass = !provider.isNotMetatype;
      const isMade = isReady(provider);
      const made = isMade ? (provider.instance as object | undefined) : undefined;
      const marked = [classOf(made), isClass && provider.metatype, provider.token].find(matchOf);
      if (!marked && (isClass || made)) continue;

      const isScoped = provider.isTransient || dependsOnRequest(provider, new Set());
      if (!isMade && !isScoped) {
        if (!awaited?.isRule) awaited = { name: String(provider.name), isRule: !!marked };
        continue;
      }
      if (!marked) {
        if (isScoped) assertMakesNoRule(provider);
        continue;
      }
      const instance = isScoped ? undefined : made;

      // Two factories may set one class up differently, so only a class as such counts once.
      const identity = isClass ? provider.metatype : (instance ?? provider.metatype);
      if (seen.has(identity) || (instance && seen.has(instance))) continue;
      seen.add(identity).add(instance);

      const { name } = marked as { name: string };
      const rule = isScoped ? undefined : checked(instance, name);
      rules.push({
        name,
        match: matchOf(marked)!,
        instanceFor: rule
          ? () => rule
          : (task) => task.memoize(provider, () => resolveScoped(provider, name, task)),
      });
    }
    return { rules, awaited };
  }
}

// Until Nest has called its constructor, a class provider's instance is an empty stand-in.
function isReady(provider: Provider): boolean {
  return provider.getInstanceByContextId(STATIC_CONTEXT).isResolved === true;
}

// Nest's isDependencyTreeStatic() remembers its answer, also one given before the tree is known.
function dependsOnRequest(provider: Provider | undefined, seen: Set<Provider>): boolean {
  if (!provider || seen.has(provider)) return false;
  if (provider.scope === Scope.REQUEST) return true;
  seen.add(provider);
  const properties = provider.getPropertiesMetadata()?.map(({ wrapper }) => wrapper) ?? [];
  const dependencies = [...(provider.getCtorMetadata() ?? []), ...properties];
  return dependencies.some((dependency) => dependsOnRequest(dependency, seen));
}

// What a scoped factory returns is unknown until a request calls it. Its text is the only hint.
function assertMakesNoRule(provider: Provider): void {
  for (const [, name] of String(provider.metatype).matchAll(/new\s+(?:[\w$]+\.)*([\w$]+)/g)) {
    if (!isRuleName(name!)) continue;
    throw new AccessRuleError(
      `The request-scoped or transient factory ${String(provider.name)} makes the rule ${name}, ` +
        `which cannot be found behind that token. Use { provide: ${name}, useFactory }.`,
    );
  }
}

function classOf(instance: unknown): unknown {
  if (typeof instance !== 'object' || instance === null) return undefined;
  return (Object.getPrototypeOf(instance) as object | null)?.constructor;
}

function checked(instance: unknown, name: string): AccessRuleInterface {
  const rule = instance as AccessRuleInterface | undefined;
  if (typeof rule?.process === 'function') return rule;
  throw new AccessRuleError(`The access rule ${name} has no process(criteria) method.`);
}

async function resolveScoped(
  provider: Provider,
  name: string,
  task: Task,
): Promise<AccessRuleInterface> {
  const moduleRef = provider.host!.getProviderByKey<ModuleRef>(ModuleRef).instance;
  const contextId = task.memoize(ContextIdFactory, () => {
    if (!task.request) return ContextIdFactory.create();
    const id = ContextIdFactory.getByRequest(task.request);
    moduleRef.registerRequestByContextId(task.request, id);
    return id;
  });
  return checked(await moduleRef.resolve(provider.token, contextId, { strict: true }), name);
}
