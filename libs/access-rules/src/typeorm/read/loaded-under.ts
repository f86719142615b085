import type { ObjectLiteral } from 'typeorm';
import type { Protection } from '../conditions/protection.js';

const loaders = new WeakMap<ObjectLiteral, readonly Protection[]>();

/** The protections that an object was loaded under, if they may hide more than `VIEW` does. */
export function loadedUnder(object: ObjectLiteral): readonly Protection[] | undefined {
  return loaders.get(object);
}

export function noteLoadedUnder(object: ObjectLiteral, protections: readonly Protection[]): void {
  loaders.set(object, protections);
}
