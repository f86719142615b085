import type { DataSource, EntityMetadata, QueryRunner } from 'typeorm';
import { identityOf } from '../../../util/lists.js';
import type { Protection } from '../../conditions/protection.js';
import { type ColumnMetadata, rootOf } from '../../internals/metadata.js';
import { Connection } from '../connection/connection.js';
import { isKeptUpToDate } from '../rows/columns.js';
import type { Requirement } from '../rows/requirement.js';
import { RowQuery, type StoredRow } from '../rows/row-query.js';
import { completeKeys } from '../rows/values.js';
import type { Change, Check } from './change.js';
import { WriteRules } from './write-rules.js';

/**
 * All that one protected write changes. Its rows are locked and judged together before any of them
 * is written, and again when all are.
 */
export class ChangeSet {
  /** Rows that had a permission when they were first judged. They keep it for the whole write. */
  readonly permitted = new Set<string>();
  /** The write is one statement of a builder, so nothing follows that could change its verdict. */
  isOneStatement = false;
  private readonly checks: Check[] = [];

  /** Runs one protected write, on the caller's query runner if there is one. */
  static use<T>(
    dataSource: DataSource,
    runner: QueryRunner | undefined,
    protections: readonly Protection[],
    work: (set: ChangeSet) => Promise<T>,
  ): Promise<T> {
    return Connection.use(dataSource, runner, (connection) =>
      work(new ChangeSet(connection, new WriteRules(connection.catalog, protections))),
    );
  }

  private constructor(
    readonly connection: Connection,
    readonly rules: WriteRules,
  ) {}

  get changes(): Change[] {
    return this.checks.map(({ change }) => change);
  }

  /** Throws unless the changes may begin. */
  async admit(checks: readonly Check[]): Promise<void> {
    this.checks.push(...checks);
    // In one order for all writes, so that two of them do not each wait for the other.
    const rank = ({ change }: Check): string =>
      `${change.kind === 'link' ? 1 : 0} ${change.metadata.tablePath}`;
    const needed = checks
      .filter(({ isNeeded }) => isNeeded)
      .sort((a, b) => (rank(a) < rank(b) ? -1 : Number(rank(a) > rank(b))));
    if (needed.length > 0) await this.connection.begin();
    for (const check of needed) await check.before();
  }

  /** Throws unless the user may leave the rows as they are now. */
  async verify(): Promise<void> {
    for (const check of this.checks) if (check.isNeeded) await check.after();
  }

  query(metadata: EntityMetadata): RowQuery {
    return new RowQuery(this.connection, rootOf(metadata));
  }

  /** Whether a row may be written under a permission, now or at its first judgement. */
  permits(row: StoredRow, permission: string, holdsNow: boolean): boolean {
    const id = `${permission} ${row.metadata.name} ${row.identity()}`;
    if (holdsNow) this.permitted.add(id);
    return this.permitted.has(id);
  }

  /** Gives the set that takes the identities of a table's new rows. */
  newRowsOf(metadata: EntityMetadata): Set<string> {
    const identities = new Set<string>();
    this.connection.notes.addNewRows({ users: this.users, table: rootOf(metadata), identities });
    return identities;
  }

  /** Whether this user has made the row, in this write or earlier in its transaction. */
  isNew(row: StoredRow): boolean {
    return this.connection.notes.hasNewRow(this.users, row.metadata, row.identity());
  }

  /** How many of these keys must be stored already, as no insert of this write gives them. */
  countExpected(columns: readonly ColumnMetadata[], keys: readonly unknown[][]): number {
    const table = rootOf(columns[0]!.entityMetadata);
    const coming = this.changes.flatMap((change) =>
      change.kind === 'insert' && rootOf(change.metadata) === table ? (change.values ?? []) : [],
    );
    const given = new Set(coming.map((row) => identityOf(columns.map((column) => row.of(column)))));
    return completeKeys(keys).filter((key) => !given.has(identityOf(key))).length;
  }

  /** Whether any of the changes can make a row of this table meet the requirement, or fail it. */
  bearsOn(requirement: Requirement, table: EntityMetadata, changes = this.changes): boolean {
    return changes.some((change) => {
      const { metadata } = change;
      const { closureJunctionTable: closure } = metadata;
      if (closure && requirement.looksUp(closure)) return true;
      if (change.kind !== 'update') return requirement.looksUp(metadata);
      if (rootOf(metadata) !== rootOf(table) && !requirement.looksUp(metadata)) return false;
      const automatic = rootOf(metadata).columns.filter(isKeptUpToDate);
      return requirement.reads(metadata, [...change.assigned, ...automatic]);
    });
  }

  private get users(): unknown[] {
    return this.rules.protections.map(({ scope }) => scope.user);
  }
}
