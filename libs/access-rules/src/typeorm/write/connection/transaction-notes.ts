import { isDeepStrictEqual } from 'node:util';
import type { EntityMetadata, QueryRunner } from 'typeorm';
import { Slot } from '../../internals/slot.js';

/** Rows that some users have made in a table, by the identities of their primary keys. */
export interface NewRows {
  readonly users: readonly unknown[];
  readonly table: EntityMetadata;
  readonly identities: Set<string>;
}

interface Note {
  /** How deep in nested transactions it was made. */
  depth: number;
  readonly newRows?: NewRows;
  readonly check?: () => Promise<void>;
}

const byRunner = new Slot<QueryRunner, TransactionNotes>();

/** What the checked writes of one open transaction leave for its later ones, and for its commit. */
export class TransactionNotes {
  private notes: Note[] = [];

  static of(runner: QueryRunner): TransactionNotes {
    let notes = byRunner.get(runner);
    if (!notes) byRunner.set(runner, (notes = new TransactionNotes(runner)));
    return notes;
  }

  private constructor(private readonly runner: QueryRunner) {}

  addNewRows(newRows: NewRows): void {
    this.notes.push({ depth: this.depth, newRows });
  }

  hasNewRow(users: readonly unknown[], table: EntityMetadata, identity: string): boolean {
    return this.notes.some(
      ({ newRows }) =>
        newRows?.table === table &&
        newRows.identities.has(identity) &&
        isDeepStrictEqual(newRows.users, users),
    );
  }

  /** `check` runs before the outermost commit, and stops it by throwing. */
  checkAtCommit(check: () => Promise<void>): void {
    this.notes.push({ depth: this.depth, check });
  }

  /** Gives a function that forgets all that is noted from now on. */
  mark(): () => void {
    const { length } = this.notes;
    return () => void this.notes.splice(length);
  }

  async beforeCommit(): Promise<void> {
    if (this.depth > 1) return;
    for (const { check } of this.notes) if (check) await check();
  }

  /** After a commit or a rollback, of a nested transaction or of the whole. */
  leaveLevel(isCommit: boolean): void {
    const depth = this.runner.isTransactionActive ? this.depth : 0;
    this.notes = this.notes.filter((note) => depth > 0 && (isCommit || note.depth <= depth));
    for (const note of this.notes) note.depth = Math.min(note.depth, depth);
  }

  private get depth(): number {
    return (this.runner as unknown as { transactionDepth: number }).transactionDepth;
  }
}
