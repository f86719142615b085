import type { QueryRunner } from 'typeorm';
import {
  type LoadedEntities,
  mainMetadataOf,
  type OpenSelectBuilder,
} from '../internals/builder.js';
import { reachableFrom } from '../internals/object-graph.js';
import { noteLoadedUnder } from '../read/loaded-under.js';
import type { BuilderClass } from './base.mixin.js';
import { guardOf } from '../read/guard.js';

/** Notes what a `save` must know: an object loaded under `EDIT` lacks links that its user can view. */
export function withLoadedUnder(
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
          noteLoadedUnder(object, protections);
        }
        return loaded;
      });
    }
  };
}
