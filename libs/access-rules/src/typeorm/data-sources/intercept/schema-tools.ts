import type { DataSource } from 'typeorm';
import type { AccessContext } from '../../../context/access-context.js';
import { wrapMethod } from './wrap-member.js';

const TOOLS = ['initialize', 'synchronize', 'runMigrations', 'undoLastMigration', 'showMigrations'];

/** Makes migrations and schema synchronization run as system, however they are started. */
export function exemptSchemaTools(dataSource: DataSource, contextNow: () => AccessContext): void {
  const exempt = (holder: object, names: readonly string[]): void => {
    for (const name of names) wrapMethod(holder, name, (run) => contextNow().runAsSystem(run));
  };
  const exemptMigrations = (): void => {
    for (const migration of dataSource.migrations) exempt(migration, ['up', 'down']);
  };

  exempt(dataSource, TOOLS);
  exemptMigrations();
  wrapMethod(dataSource, 'buildMetadatas', async (build) => {
    await build();
    exemptMigrations();
  });
  wrapMethod(dataSource.driver, 'createSchemaBuilder', (create) => {
    const builder = create() as object;
    exempt(builder, ['build', 'log']);
    return builder;
  });
  // Scripts and tests start afresh this way. For a request or a user the runner refuses it.
  wrapMethod(dataSource, 'dropDatabase', (drop) => {
    const context = contextNow();
    return context.scope || context.user ? drop() : context.runAsSystem(drop);
  });
}
