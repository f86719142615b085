import { dataSourceOf, type OpenBuilder, viewOf } from '../internals/builder.js';
import { unfiltered } from '../internals/unfiltered.js';
import { beginRun, guardOf } from '../read/guard.js';
import type { ProtectedBuilder } from '../read/rendering.js';
import type { PassedOver } from './checks/change.js';
import { ChangeSet } from './checks/change-set.js';
import { divertWrites } from './statements/plain-builders.js';
import { type BuilderWrite, runStatements } from './statements/run-statements.js';

/** One of a relation builder's own methods, and which rows it may leave out. */
export type RelationStep<T> = [passesOver: PassedOver, run: (builder: T) => Promise<void>];

/** Collects the statements that TypeORM makes for a relation builder, and runs them as one write. */
export async function changeRelation<T extends OpenBuilder>(
  builder: T,
  steps: readonly RelationStep<T>[],
): Promise<void> {
  beginRun(builder);
  const { protections, protect } = guardOf(builder);
  const dataSource = dataSourceOf(builder);
  await ChangeSet.use(dataSource, builder.queryRunner, protections, async (set) => {
    const writes: BuilderWrite[] = [];
    for (const [passesOver, run] of steps) {
      const collect = (write: OpenBuilder): Promise<unknown> => {
        const { execute } = write as { execute: (this: OpenBuilder) => Promise<unknown> };
        const guarded = protect(write, { protections, protect }) as ProtectedBuilder;
        writes.push({ builder: guarded, execute: (view) => execute.call(view), passesOver });
        return Promise.resolve();
      };
      const createQueryBuilder = (): object =>
        divertWrites(dataSource.createQueryBuilder(unfiltered(set.connection.runner)), collect);
      await run(viewOf(builder, { createQueryBuilder }));
    }
    await runStatements(set, writes);
  });
}
