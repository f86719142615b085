import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { AccessDeniedError } from '../../errors/access-denied.error.js';
import type { Guard } from '../read/guard.js';
import { TRUE } from '../../sql/condition.js';
import type { GivenObjects } from './given-objects.js';
import { viewing, visibilityOf } from './hidden-links.js';
import { type RowQuery, storedValue } from './row-query.js';
import type { WriteContext } from './write-context.js';

/** The rows that TypeORM has loaded, unprotected, to compare a call's objects with. */
export interface Stored {
  readonly metadata: EntityMetadata;
  readonly rows: readonly ObjectLiteral[];
  readonly given: GivenObjects;
}

/** Denies a `save` of a hidden row even if nothing would change: success would confirm its values. */
export async function requireVisible(
  context: WriteContext,
  guard: Guard,
  { metadata, rows, given }: Stored,
): Promise<void> {
  const count = (some: readonly ObjectLiteral[]): Promise<number> =>
    countPassing(context, metadata, some, (query) => query.passes('VIEW'));
  if ((await count(rows)) === rows.length) return;

  // A row that a cascade leads to may be visible through that relation alone, as an owner is.
  for (const row of rows) {
    const objects = given.of(metadata, row);
    const via = objects.every((object) => object.via) ? objects[0]?.via : undefined;
    if (via && (await visibilityOf(context, viewing(guard), via, [row]))(row)) continue;
    if ((await count([row])) === 0) throw new AccessDeniedError('EDIT', metadata.name);
  }
}

/** A removal is judged at once, before it deletes links and children that a rule may depend on. */
export async function requireDeletable(
  context: WriteContext,
  { metadata, rows, given }: Stored,
): Promise<void> {
  const affected = rows.filter((row) => {
    const objects = given.of(metadata, row);
    return objects.length === 0 || objects.some(({ isOperatedOn }) => isOperatedOn);
  });
  const passing = await countPassing(
    context,
    metadata,
    affected,
    (query) => query.permits('DELETE'),
    'DELETE',
  );
  if (passing < affected.length) throw new AccessDeniedError('DELETE', metadata.name);
}

/** With a permission, the rows are locked and keep it for the rest of the session. */
async function countPassing(
  context: WriteContext,
  metadata: EntityMetadata,
  rows: readonly ObjectLiteral[],
  conditionOf: (query: RowQuery) => string,
  permission?: string,
): Promise<number> {
  if (rows.length === 0 || (await context.query(metadata, conditionOf)) === TRUE)
    return rows.length;
  const { catalog } = context;
  const { primaryColumns } = metadata;
  const keys = rows.map((row) => primaryColumns.map((column) => storedValue(column, row, catalog)));
  const describe = (query: RowQuery): unknown => query.flag('permitted', conditionOf(query));
  const found = await context.lookUp(
    metadata,
    primaryColumns,
    keys,
    describe,
    permission ? catalog.dialect.rowLock : '',
  );
  const ledger = await context.ledger(metadata);
  return found.filter((row) =>
    permission ? ledger.clear(row, permission) : row.holds('permitted'),
  ).length;
}
