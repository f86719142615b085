import type { DataSource } from 'typeorm';
import { isUnfiltered, originalOf } from '../../internals/unfiltered.js';
import { protectedLoader } from '../../read/follow-ups.js';
import { findGuard } from '../../read/guard.js';
import { interceptorOf } from '../../read/interceptor.js';

/** Makes a lazy relation load for whoever touches it, with the rules told which relation it is. */
export function interceptLazyRelations(dataSource: DataSource): void {
  const loader = dataSource.relationLoader;
  const { load, enableLazyLoad } = loader;

  loader.load = (relation, entities, runner, builder, ...rest) => {
    const isSeenTo = (builder && findGuard(builder)) ?? isUnfiltered(runner);
    const guard = isSeenTo ? undefined : interceptorOf(dataSource)!.guardNow();
    if (!guard) return load.call(loader, relation, entities, runner, builder, ...rest);
    const parent = relation.entityMetadata.findInheritanceMetadata([entities].flat()[0] ?? {});
    const protectedOne = protectedLoader(dataSource, parent, () => guard, false);
    return protectedOne.load(relation, entities, runner, builder, ...rest);
  };

  // The app gets to hold the entities that are loaded on an unfiltered runner.
  loader.enableLazyLoad = function (relation, entity, runner) {
    enableLazyLoad.call(this, relation, entity, runner && originalOf(runner));
  };
}
