import { AccessDeniedError } from '../../errors/access-denied.error.js';
import type { ColumnMetadata } from '../internals/metadata.js';
import type { Change, Ledger } from './ledger.js';
import { verifyTargets } from './links.js';
import type { StoredRow } from './row-query.js';
import type { Table } from './table.js';
import type { WriteContext } from './write-context.js';

/** The columns whose values before and after a change are compared. */
export function watchedColumns({ metadata, owner, links }: Table): ColumnMetadata[] {
  return [...metadata.primaryColumns, ...owner, ...links.flatMap(({ joinColumns }) => joinColumns)];
}

/** Reads the changed rows of one table back, and throws unless each is one the user may leave. */
export async function verify(context: WriteContext, ledger: Ledger): Promise<void> {
  const changes = [...ledger.changes.values()];
  if (changes.length === 0) return;
  const { table } = ledger;
  const { metadata } = table;

  const rows = await context.query(metadata, (query) => {
    query.forRows(changes.length).select(watchedColumns(table));
    if (changes.some(({ isCreated }) => isCreated)) query.flag('create', query.permits('CREATE'));
    if (changes.some(({ before }) => before)) query.flag('edit', query.permits('EDIT'));
    if (changes.some(({ before }) => before?.holds('assign')))
      query.flag('assign', query.passes('ASSIGN'));
    const keys = changes.map(({ key }) => key);
    return query.run(
      context.runner,
      query.hasKey(metadata.primaryColumns, keys),
      context.catalog.dialect.lookupLock,
    );
  });

  const judged = rows.map((after) => ({
    after,
    change: ledger.changes.get(after.identity(metadata.primaryColumns)),
  }));
  if (
    judged.some(({ change }) => !change) ||
    (rows.length < changes.length && !context.hasDeleted)
  ) {
    throw new AccessDeniedError(changes[0]!.isCreated ? 'CREATE' : 'EDIT', metadata.name);
  }
  for (const { after, change } of judged) {
    const missing = missingPermission(table, change!, after);
    if (missing) throw new AccessDeniedError(missing, metadata.name);
  }
  await verifyTargets(
    context,
    ledger,
    judged.map(({ after, change }) => ({ after, before: change!.before })),
  );
}

function missingPermission(
  { owner }: Table,
  { isCreated, before }: Change,
  after: StoredRow,
): string | undefined {
  if (isCreated && !after.holds('create')) return 'CREATE';
  if (!before) return undefined;
  if (before.identity(owner) === after.identity(owner))
    return after.holds('edit') ? undefined : 'EDIT';
  return before.holds('assign') && after.holds('assign') ? undefined : 'ASSIGN';
}
