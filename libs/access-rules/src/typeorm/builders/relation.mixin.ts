import {
  dataSourceOf,
  type OpenRelationBuilder,
  viewOf,
  withDataSource,
} from '../internals/builder.js';
import { Catalog } from '../conditions/sql/catalog.js';
import { AskAhead } from '../write/ask-ahead.js';
import { Connection } from '../write/connection/connection.js';
import { WriteSession } from '../write/session.js';
import type { BuilderClass } from './base.mixin.js';
import { protectedLoader } from '../read/follow-ups.js';
import { beginRun, guardOf, setGuard } from '../read/guard.js';

type Step = [mode: 'link' | 'unlink', run: (builder: OpenRelationBuilder) => Promise<void>];

/** Protects what a relation builder loads, and checks what it changes. */
export function withProtectedRelations(
  Base: BuilderClass<OpenRelationBuilder>,
): BuilderClass<OpenRelationBuilder> {
  return class extends Base {
    override loadMany(): Promise<unknown[]> {
      beginRun(this);
      const guard = guardOf(this);
      const parent = this.expressionMap.mainAlias!.metadata;
      const relationLoader = protectedLoader(dataSourceOf(this), parent, () => guard, false);
      return super.loadMany.call(withDataSource(this, { relationLoader }));
    }

    override async set(value: unknown): Promise<void> {
      // Clearing the inverse side changes whichever rows point here, and hidden ones must stay.
      const isClearing = value === null && !this.expressionMap.relationMetadata.isOwning;
      return change(this, [
        [isClearing ? 'unlink' : 'link', (builder) => super.set.call(builder, value)],
      ]);
    }

    override add(value: unknown): Promise<void> {
      return change(this, [['link', (builder) => super.add.call(builder, value)]]);
    }

    override remove(value: unknown): Promise<void> {
      return change(this, [['unlink', (builder) => super.remove.call(builder, value)]]);
    }

    override addAndRemove(added: unknown, removed: unknown): Promise<void> {
      return change(this, [
        ['unlink', (builder) => super.remove.call(builder, removed)],
        ['link', (builder) => super.add.call(builder, added)],
      ]);
    }
  };
}

async function change(builder: OpenRelationBuilder, steps: readonly Step[]): Promise<void> {
  beginRun(builder);
  const guard = guardOf(builder);
  const catalog = Catalog.of(dataSourceOf(builder));
  const { relationMetadata: relation } = builder.expressionMap;
  const prepare = async (): Promise<void> => {
    const ahead = new AskAhead(catalog, guard.protections);
    await ahead.everything(relation.entityMetadata, ['EDIT']);
    await ahead.relation(relation.entityMetadata, relation);
  };

  await Connection.use(catalog.dataSource, builder.queryRunner, prepare, (connection) => {
    const session = new WriteSession(catalog, guard.protections, connection, 'link');
    const view = viewOf(builder, { queryRunner: session.runner });
    setGuard(view, { ...guard, session });
    return session.atomically(async () => {
      for (const [mode, run] of steps) {
        session.mode = mode;
        await run(view);
      }
    });
  });
}
