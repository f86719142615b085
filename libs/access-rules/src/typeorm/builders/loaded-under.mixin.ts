import type { QueryRunner } from 'typeorm';
import {
  type LoadedEntities,
  mainMetadataOf,
  type OpenSelectBuilder,
} from '../internals/builder.js';
import { reachableFrom } from '../internals/object-graph.js';
import { noteBlankFields } from '../read/fields/blank-fields.js';
import { hasFollowUps } from '../read/follow-ups.js';
import { noteLoadedUnder } from '../read/loaded-under.js';
import type { BuilderClass } from './base.mixin.js';
import { guardOf } from '../read/guard.js';

/** Notes what a `save` must know: which links and values a loaded object may lack. */
export function withLoadedUnder(
  Base: BuilderClass<OpenSelectBuilder>,
): BuilderClass<OpenSelectBuilder> {
  return class extends Base {
    override executeEntitiesAndRawResults(runner: QueryRunner): Promise<LoadedEntities> {
      const loading = super.executeEntitiesAndRawResults(runner);
      const { protections } = guardOf(this);
      const metadata = mainMetadataOf(this.expressionMap);
      if (!metadata) return loading;
      const loadsMore = hasFollowUps(this.expressionMap);
      return loading.then((loaded) => {
        const isPlain = protections.every(({ isPlainView }) => isPlainView);
        const hiding = protections.filter(
          ({ decisions }) => decisions.restrictedFields && (decisions.hasMasks || loadsMore),
        );
        if (isPlain && hiding.length === 0) return loaded;
        const objects = reachableFrom(new Map([[metadata, loaded.entities]]));
        if (!isPlain) for (const object of objects.keys()) noteLoadedUnder(object, protections);
        for (const { decisions } of hiding) noteBlankFields(objects, decisions);
        return loaded;
      });
    }
  };
}
