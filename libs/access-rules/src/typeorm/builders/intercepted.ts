import {
  dataSourceOf,
  defineMethod,
  kindOfBuilder,
  type OpenBuilder,
  TRANSITIONS,
  viewOf,
} from '../internals/builder.js';
import { isUnfiltered } from '../internals/unfiltered.js';
import { findGuard } from '../read/guard.js';
import { interceptorOf } from '../read/interceptor.js';
import type { BuilderClass } from './base.mixin.js';

type Method = (this: OpenBuilder, ...args: unknown[]) => unknown;
type Methods = Record<string, Method | undefined>;

const INTERCEPTED = Symbol.for('nestjs-access-rules:intercepted-builder');

/** Each way of running a builder starts with one of these. Any other would meet the runner's check. */
const RUNS = `execute stream getRawMany getRawAndEntities getCount getExists getManyAndCount`.split(
  ' ',
);
const RELATION_RUNS = 'set add remove addAndRemove loadMany'.split(' ');

const prototypes = new WeakMap<object, object>();

/**
 * Makes a builder of an intercepted data source run as a protected copy of itself, for the user of
 * that run. Until then it is plain: its SQL needs no rule's answer, and is protected by whatever
 * query it goes into. A builder that `AclHelper` protects is left to that protection.
 */
export function intercepted<T extends object>(builder: T): T {
  if (INTERCEPTED in builder || findGuard(builder)) return builder;
  const original = Object.getPrototypeOf(builder) as object;
  let prototype = prototypes.get(original);
  if (!prototype) prototypes.set(original, (prototype = subclass(builder)));
  return Object.setPrototypeOf(builder, prototype) as T;
}

function subclass(builder: object): object {
  const Base = builder.constructor as BuilderClass<object>;
  const plain = Base.prototype as Methods;
  class Intercepted extends Base {}
  const { prototype } = Object.defineProperty(Intercepted, 'name', { value: Base.name });
  Object.defineProperty(prototype, INTERCEPTED, { value: true });

  for (const name of TRANSITIONS) {
    defineMethod(prototype, name, function (this: OpenBuilder, ...args: unknown[]) {
      return intercepted(plain[name]!.apply(this, args) as object);
    });
  }
  const isRelation = kindOfBuilder(builder) === 'RelationQueryBuilder';
  for (const name of isRelation ? RELATION_RUNS : RUNS) {
    if (plain[name]) defineMethod(prototype, name, running(name, plain));
  }
  return prototype;
}

function running(name: string, plain: Methods): Method {
  return function (...args) {
    const interceptor = interceptorOf(dataSourceOf(this));
    if (!interceptor || findGuard(this) || isUnfiltered(this.queryRunner)) {
      return plain[name]!.apply(this, args);
    }
    try {
      const guard = interceptor.guardNow();
      if (!guard) return interceptor.runPlain(() => plain[name]!.apply(this, args));
      const copy = guard.protect(viewOf(this, {}), guard);
      return (copy as unknown as Methods)[name]!.apply(copy, args);
    } catch (error) {
      return Promise.reject(error as Error);
    }
  };
}
