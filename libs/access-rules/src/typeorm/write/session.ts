import type { EntityMetadata, QueryRunner } from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import { type ColumnMetadata, rootOf } from '../internals/metadata.js';
import { whenSettled } from '../conditions/pending-rules.js';
import type { Protection } from '../conditions/protection.js';
import type { Catalog } from '../conditions/sql/catalog.js';
import type { Connection } from './connection/connection.js';
import { inTurn } from './connection/turns.js';
import { Ledger } from './ledger.js';
import { batchesOf, RowQuery, type StoredRow } from './row-query.js';
import { describeTable } from './table.js';
import { verify } from './verify.js';
import type { WriteContext, WriteMode } from './write-context.js';

/**
 * One protected write, of one statement or many. Rows are locked and judged before they change,
 * and all changed rows again before the transaction ends.
 */
export class WriteSession implements WriteContext {
  hasDeleted = false;
  private readonly ledgers = new Map<EntityMetadata, Ledger>();
  private state: 'idle' | 'open' | 'over' = 'idle';

  constructor(
    readonly catalog: Catalog,
    readonly protections: readonly Protection[],
    private readonly connection: Connection,
    public mode: WriteMode,
  ) {}

  get runner(): QueryRunner {
    return this.connection.runner;
  }

  async ledger(metadata: EntityMetadata): Promise<Ledger> {
    const root = rootOf(metadata);
    if (!this.ledgers.has(root)) {
      const table = await describeTable(root, this.protections);
      if (!this.ledgers.has(root)) this.ledgers.set(root, new Ledger(table));
    }
    return this.ledgers.get(root)!;
  }

  query<T>(
    metadata: EntityMetadata,
    build: (query: RowQuery) => T,
    qualifier?: string,
  ): Promise<T> {
    return whenSettled(() =>
      build(new RowQuery(this.catalog, this.protections, metadata, true, qualifier)),
    );
  }

  async lookUp(
    metadata: EntityMetadata,
    columns: readonly ColumnMetadata[],
    values: readonly unknown[][],
    describe: (query: RowQuery) => unknown,
    lock: string,
  ): Promise<StoredRow[]> {
    const found: StoredRow[][] = [];
    for (const batch of batchesOf(values)) {
      const rows = await this.query(metadata, (query) => {
        describe(query.forRows(batch.length).select(metadata.primaryColumns));
        return query.run(this.runner, query.matching(columns, batch), lock);
      });
      found.push(rows);
    }
    return found.flat();
  }

  async atomically<T>(work: () => Promise<T>): Promise<T> {
    if (this.state !== 'idle') return work();
    return this.connection.transact(async () => {
      this.state = 'open';
      try {
        const result = await work();
        await this.verify();
        return result;
      } finally {
        this.state = 'over';
      }
    });
  }

  async tentatively<T>(work: () => Promise<T>): Promise<T> {
    const { state } = this;
    try {
      return await (state === 'idle' ? this.atomically(work) : this.connection.transact(work));
    } catch (error) {
      // Only a session of one statement tries again, so all that it has noted is of this try.
      for (const { changes } of this.ledgers.values()) changes.clear();
      this.state = state;
      throw error;
    }
  }

  /**
   * Runs one statement of several. TypeORM starts a save's updates side by side, and those that
   * are still on their way when one fails must not land after the rollback.
   */
  step<T>(work: () => Promise<T>): Promise<T> {
    return inTurn(this.runner, async () => {
      if (this.state === 'open') return work();
      throw new AccessRuleError('The write that this statement belongs to has ended.');
    });
  }

  /** Judges all that has changed so far. */
  async verify(): Promise<void> {
    const ledgers = [...this.ledgers.values()];
    for (const ledger of ledgers) await verify(this, ledger);
    for (const { changes } of ledgers) changes.clear();
  }
}
