import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { ColumnMetadata } from '../internals/metadata.js';
import type { Catalog } from '../conditions/sql/catalog.js';
import type { Ledger } from './ledger.js';
import type { RowQuery, StoredRow } from './row-query.js';

/**
 * - `statement`: one builder. Rows that may not be written are passed over.
 * - `link`: a relation builder adds or sets. Such a row is denied.
 * - `unlink`: a relation builder takes away. Such a row is denied if visible, else passed over.
 * - `save`, `remove`: as `link`, and TypeORM's own bookkeeping is let through.
 */
export type WriteMode = 'statement' | 'link' | 'unlink' | 'save' | 'remove';

/** What the steps of a checked write need of the session that they run in. */
export interface WriteContext {
  readonly catalog: Catalog;
  readonly runner: QueryRunner;
  readonly mode: WriteMode;
  /** Rows may have gone, so a changed row that is missing at the end is no surprise. */
  hasDeleted: boolean;
  ledger(metadata: EntityMetadata): Promise<Ledger>;
  /** Calls `build` with a fresh query until the rules have answered. */
  query<T>(metadata: EntityMetadata, build: (query: RowQuery) => T, qualifier?: string): Promise<T>;
  /** The rows whose columns hold any of the values, as `describe` has them selected. */
  lookUp(
    metadata: EntityMetadata,
    columns: readonly ColumnMetadata[],
    values: readonly unknown[][],
    describe: (query: RowQuery) => unknown,
    lock: string,
  ): Promise<StoredRow[]>;
  /** Runs `work` in the session's transaction, or else in one that ends with verification. */
  atomically<T>(work: () => Promise<T>): Promise<T>;
  /** Runs `work` so that its failure leaves the session as it was. */
  tentatively<T>(work: () => Promise<T>): Promise<T>;
}
