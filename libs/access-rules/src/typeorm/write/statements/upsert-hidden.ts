import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { and, not } from '../../../sql/condition.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import type { ChangeSet } from '../checks/change-set.js';
import { loadedNull } from '../checks/sight.js';
import type { UpdateCheck } from '../checks/update-check.js';
import { isAmong } from '../rows/columns.js';
import type { Requirement } from '../rows/requirement.js';
import type { StoredRow } from '../rows/row-query.js';
import { findConflicts } from '../rows/unique-keys.js';
import type { Values } from '../rows/values.js';
import type { Statement } from './statement.js';
import type { SetClause } from './statement-values.js';
import { conflictKeys, conflictTarget } from './upsert-conflicts.js';
import type { Kept } from './upsert-guard.js';

/** A to-one relation that the upsert overwrites, and what its target must meet to be loaded. */
interface Link {
  readonly columns: readonly ColumnMetadata[];
  readonly shown: readonly Requirement[];
}

/**
 * A loaded object has a null for each hidden value and each hidden target. In an upsert, as in a
 * save, that is no change. Making this throws `PendingRules` until the rules have answered.
 */
export class HiddenInUpsert {
  private readonly links: Link[];
  private kept = new Map<string, Set<string>>();

  constructor(
    private readonly set: ChangeSet,
    private readonly statement: Statement,
    private readonly clause: SetClause,
    private readonly update: UpdateCheck,
    private readonly values: readonly Values[] = [],
  ) {
    const { metadata: parent } = statement;
    const target = conflictTarget(statement) ?? [];
    const telling = set.rules.fields(parent, 'VIEW').find(({ column }) => isAmong(column, target));
    if (telling) {
      throw new AccessRuleError(
        `An upsert cannot find rows by ${parent.name}.${telling.field}, which is hidden in some. Use another key.`,
      );
    }
    // A key with a property of its own is loaded as it is, so a null there is meant.
    const isLoadedAsNull = (column: ColumnMetadata): boolean =>
      column.isVirtual && !!clause.assignmentOf(column)?.isIncoming;
    this.links = parent.relationsWithJoinColumns
      .filter(({ joinColumns }) => joinColumns.every(isLoadedAsNull))
      .map((relation) => ({
        columns: relation.joinColumns,
        shown: set.rules.shown({ parent, relation }),
      }))
      .filter(({ shown }) => shown.some(({ isAlways }) => !isAlways));
    update.isKept = (row, column) => !!this.kept.get(column.databaseName)?.has(row.identity());
  }

  get isPossible(): boolean {
    const isEmptied = ({ columns }: Link): boolean => this.emptying(columns[0]!).length > 0;
    return this.links.some(isEmptied) || this.update.demands.hidden.length > 0;
  }

  /** Whether the upsert gives any of the locked rows a value in place of a hidden one. */
  get isOverwritten(): boolean {
    const { demands, rows, isKept } = this.update;
    return rows.some(({ before }) => demands.hiddenIn(before).some((one) => !isKept(before, one)));
  }

  /** What must stay as it is in the rows that are locked. */
  async find(): Promise<Kept[]> {
    const { set, statement, clause, update } = this;
    const { metadata } = statement;
    const locked = update.rows.map(({ before }) => before);
    const found: [ColumnMetadata, StoredRow[]][] = [];
    for (const { column, requirement } of update.demands.hidden) {
      const hidden = locked.filter((row) => !row.meets(requirement));
      if (!clause.assignmentOf(column)?.isIncoming || hidden.length === 0) continue;
      found.push([column, await this.givenNull(hidden, column)]);
    }
    for (const { columns, shown } of this.links) {
      const keys = (await this.givenNull(locked, columns[0]!)).map(({ key }) => key);
      const hidden = await set
        .query(metadata)
        .run(
          (sql) =>
            and([sql.hasKey(metadata.primaryColumns, keys), not(sql.pointsAt(columns, shown))]),
          { lock: 'latest' },
        );
      for (const column of columns) found.push([column, hidden]);
    }

    this.kept = new Map();
    for (const [{ databaseName }, rows] of found) {
      const earlier = this.kept.get(databaseName) ?? [];
      this.kept.set(databaseName, new Set([...earlier, ...rows.map((row) => row.identity())]));
    }
    return clause.columns.flatMap((column) => {
      const keys = locked.filter((row) => update.isKept(row, column)).map(({ key }) => key);
      return keys.length > 0 ? [{ column, assignment: clause.assignmentOf(column)!, keys }] : [];
    });
  }

  /** The rows of values that have for this column what a loaded object has for a NULL. */
  private emptying(column: ColumnMetadata): Values[] {
    const { catalog } = this.set.rules;
    const { driver } = catalog.dataSource;
    const blank: unknown = driver.preparePersistentValue(loadedNull(column, catalog), column);
    return this.values.filter((row) => Object.is(row.of(column) ?? blank, blank));
  }

  private async givenNull(
    rows: readonly StoredRow[],
    column: ColumnMetadata,
  ): Promise<StoredRow[]> {
    const { set, statement } = this;
    const empty = this.emptying(column);
    if (rows.length === 0 || empty.length === 0) return [];
    const met = await findConflicts(
      set.query(statement.metadata),
      conflictKeys(statement),
      empty,
      'latest',
    );
    const identities = new Set(met.map((row) => row.identity()));
    return rows.filter((row) => identities.has(row.identity()));
  }
}
