import type { ObjectLiteral, QueryRunner } from 'typeorm';
import {
  type LoadedEntities,
  mainMetadataOf,
  type OpenSelectBuilder,
} from '../internals/builder.js';
import { reachableFrom } from '../internals/object-graph.js';
import type { Protection } from '../protection/protection.js';
import type { BuilderClass } from './base.mixin.js';
import { guardOf } from './guard.js';

const loaders = new WeakMap<ObjectLiteral, readonly Protection[]>();

/** The protections that an object was loaded under, if they may hide more than `VIEW` does. */
export function loadedUnder(object: ObjectLiteral): readonly Protection[] | undefined {
  return loaders.get(object);
}

/** Notes what a `save` must know: an object loaded under `EDIT` lacks links that its user can view. */
export function withProvenance(
  Base: BuilderClass<OpenSelectBuilder>,
): BuilderClass<OpenSelectBuilder> {
  return class extends Base {
    override executeEntitiesAndRawResults(runner: QueryRunner): Promise<LoadedEntities> {
      const loading = super.executeEntitiesAndRawResults(runner);
      const { protections } = guardOf(this);
      const metadata = mainMetadataOf(this.expressionMap);
      if (!metadata || protections.every(({ isPlainView }) => isPlainView)) return loading;
      return loading.then((loaded) => {
        for (const object of reachableFrom(new Map([[metadata, loaded.entities]])).keys()) {
          loaders.set(object, protections);
        }
        return loaded;
      });
    }
  };
}
