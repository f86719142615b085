import { dataSourceOf, type OpenRelationBuilder, withDataSource } from '../internals/builder.js';
import { changeRelation } from '../write/change-relation.js';
import type { BuilderClass } from './base.mixin.js';
import { protectedLoader } from '../read/follow-ups.js';
import { beginRun, guardOf } from '../read/guard.js';

/** Protects what a relation builder loads, and checks what it changes. */
export function withProtectedRelations(
  Base: BuilderClass<OpenRelationBuilder>,
): BuilderClass<OpenRelationBuilder> {
  return class extends Base {
    override loadMany(): Promise<unknown[]> {
      beginRun(this);
      const guard = guardOf(this);
      const parent = this.expressionMap.mainAlias!.metadata;
      const relationLoader = protectedLoader(dataSourceOf(this), parent, () => guard);
      return super.loadMany.call(withDataSource(this, { relationLoader }));
    }

    override async set(value: unknown): Promise<void> {
      // Clearing the inverse side changes whichever rows point here, and hidden ones must stay.
      const isClearing = value === null && !this.expressionMap.relationMetadata.isOwning;
      return changeRelation(this, [
        [isClearing ? 'hidden' : 'none', (builder) => super.set.call(builder, value)],
      ]);
    }

    override add(value: unknown): Promise<void> {
      return changeRelation(this, [['none', (builder) => super.add.call(builder, value)]]);
    }

    override remove(value: unknown): Promise<void> {
      return changeRelation(this, [['hidden', (builder) => super.remove.call(builder, value)]]);
    }

    override addAndRemove(added: unknown, removed: unknown): Promise<void> {
      return changeRelation(this, [
        ['hidden', (builder) => super.remove.call(builder, removed)],
        ['none', (builder) => super.add.call(builder, added)],
      ]);
    }
  };
}
