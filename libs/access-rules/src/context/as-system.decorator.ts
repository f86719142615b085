import { AsyncLocalStorage } from 'node:async_hooks';
import type { CallHandler } from '@nestjs/common';
import { AccessRuleError } from '../errors/access-rule.error.js';
import type { Scope } from './scope.js';

type Method = (this: unknown, ...args: unknown[]) => unknown;

/** One call of a marked method, with the scope that each app's `AccessContext` has made for it. */
type SystemCall = Map<object, Scope>;

// A decorator knows no app, so it leaves word here. The ESM and CommonJS builds share it.
const shared = globalThis as Record<symbol, AsyncLocalStorage<SystemCall | undefined> | undefined>;
export const systemCalls = (shared[Symbol.for('nestjs-access-rules:as-system')] ??=
  new AsyncLocalStorage());

/** Runs a method, or each method of a class, as in `AccessContext.runAsSystem`. */
export function AsSystem(): ClassDecorator & MethodDecorator {
  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    if (key === undefined) return markMethodsOf((target as { prototype: object }).prototype);
    if (typeof descriptor?.value !== 'function') {
      throw new AccessRuleError(
        `@AsSystem() is for a method or a class, which ${String(key)} is not.`,
      );
    }
    descriptor.value = asSystem(descriptor.value as Method, key);
  };
}

/** Inherited methods are overridden, so that the base class stays as it is. */
function markMethodsOf(prototype: object): void {
  const seen = new Set<string | symbol>(['constructor']);
  for (let at = prototype; Object.getPrototypeOf(at); at = Object.getPrototypeOf(at) as object) {
    for (const key of Reflect.ownKeys(at)) {
      const descriptor = Object.getOwnPropertyDescriptor(at, key)!;
      if (!seen.has(key) && typeof descriptor.value === 'function') {
        Object.defineProperty(prototype, key, {
          ...descriptor,
          value: asSystem(descriptor.value as Method, key),
        });
      }
      seen.add(key);
    }
  }
}

function asSystem(method: Method, name: string | symbol): Method {
  const marked = new Proxy(method, {
    apply(_method, self, given) {
      const args = withNextOutside(name, given);
      return systemCalls.run(new Map(), () => method.apply(self, args));
    },
  });
  // Nest keeps a handler's route, guards and the like on the function itself.
  for (const key of Reflect.getOwnMetadataKeys(method)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, method), marked);
  }
  return marked;
}

/** A middleware or an interceptor starts the rest of the request, which must not be the system's. */
function withNextOutside(name: string | symbol, args: unknown[]): unknown[] {
  const outer = systemCalls.getStore();
  const [, handler, next] = args as [unknown, CallHandler | undefined, Method | undefined];
  if (name === 'use' && typeof next === 'function') {
    return args.with(2, (...rest: unknown[]) => systemCalls.run(outer, next, ...rest));
  }
  if (name === 'intercept' && typeof handler?.handle === 'function') {
    return args.with(1, { handle: () => systemCalls.run(outer, () => handler.handle()) });
  }
  return args;
}
