import { Scope } from '@nestjs/common';
import type { DiscoveryService } from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';

export type Provider = ReturnType<DiscoveryService['getProviders']>[number];

/** Until Nest has called its constructor, a class provider's instance is an empty stand-in. */
export function isMade(provider: Provider): boolean {
  return provider.getInstanceByContextId(STATIC_CONTEXT).isResolved === true;
}

export function isScoped(provider: Provider): boolean {
  return provider.isTransient || dependsOnRequest(provider, new Set());
}

/** What a `useExisting` provider stands for, once Nest has linked it; any other provider itself. */
export function behindAliases(provider: Provider): Provider {
  const target = provider.isAlias ? provider.getCtorMetadata()?.[0] : undefined;
  return target ? behindAliases(target) : provider;
}

export function dependenciesOf(provider: Provider): Provider[] {
  const properties = provider.getPropertiesMetadata()?.map(({ wrapper }) => wrapper) ?? [];
  return [...(provider.getCtorMetadata() ?? []), ...properties];
}

export function classOf(instance: unknown): unknown {
  if (typeof instance !== 'object' || instance === null) return undefined;
  return (Object.getPrototypeOf(instance) as object | null)?.constructor;
}

// Nest's isDependencyTreeStatic() remembers its answer, also one given before the tree is known.
function dependsOnRequest(provider: Provider | undefined, seen: Set<Provider>): boolean {
  if (!provider || seen.has(provider)) return false;
  if (provider.scope === Scope.REQUEST) return true;
  seen.add(provider);
  return dependenciesOf(provider).some((dependency) => dependsOnRequest(dependency, seen));
}
