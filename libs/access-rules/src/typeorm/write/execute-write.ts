import { dataSourceOf } from '../internals/builder.js';
import { beginRun, guardOf } from '../read/guard.js';
import type { ProtectedBuilder } from '../read/rendering.js';
import { ChangeSet } from './checks/change-set.js';
import { runStatements } from './statements/run-statements.js';

/** Runs an insert, update, delete, soft delete or restore. `execute` is TypeORM's own method. */
export async function executeWrite(
  builder: ProtectedBuilder,
  execute: (builder: ProtectedBuilder) => Promise<unknown>,
): Promise<unknown> {
  beginRun(builder);
  const { protections } = guardOf(builder);
  return ChangeSet.use(dataSourceOf(builder), builder.queryRunner, protections, (set) =>
    runStatements(set, [{ builder, execute, passesOver: 'forbidden' }]),
  );
}
