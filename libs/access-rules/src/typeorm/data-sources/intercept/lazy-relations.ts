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
    const protectedOne = protectedLoader(dataSource, parent, () => guard);
    return protectedOne.load(relation, entities, runner, builder, ...rest);
  };

  // The app gets to hold the entities that are loaded on an unfiltered runner.
  loader.enableLazyLoad = function (relation, entity, runner) {
    enableLazyLoad.call(this, relation, entity, runner && originalOf(runner));
    const own = Object.getOwnPropertyDescriptor(entity, relation.propertyName)!;
    // TypeORM keeps what it has loaded on the object, where the request's handler would find it.
    const get = function (this: object): unknown {
      const isForRule = interceptorOf(dataSource)!.isInRule();
      return own.get!.call(isForRule ? (Object.create(this) as object) : this);
    };
    Object.defineProperty(entity, relation.propertyName, { ...own, get });
  };
}
