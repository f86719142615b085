import { AccessDeniedError } from '../../../errors/access-denied.error.js';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { and, not, or } from '../../../sql/condition.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import type { ChangeSet } from '../checks/change-set.js';
import type { LinkCheck } from '../checks/link-check.js';
import { loadedNull } from '../checks/sight.js';
import type { UpdateCheck } from '../checks/update-check.js';
import { isAmong } from '../rows/columns.js';
import type { StoredRow } from '../rows/row-query.js';
import type { Key, RowSql, RowTest } from '../rows/row-sql.js';
import { findConflicts } from '../rows/unique-keys.js';
import { completeKeys, type Values } from '../rows/values.js';
import type { Statement } from './statement.js';
import type { SetClause } from './statement-values.js';
import { conflictKeys, conflictTarget } from './upsert-conflicts.js';
import type { Kept } from './upsert-guard.js';

/** A to-one relation that the upsert may empty. */
interface Link {
  readonly columns: readonly ColumnMetadata[];
  /** For each column that it overwrites, the rows of values that leave it empty without meaning to. */
  readonly emptied: readonly (readonly [ColumnMetadata, Values[]])[];
  /** Holds for a row whose link a load would have shown. */
  readonly isSeen: RowTest;
}

/**
 * A loaded object has a null for each hidden value and each hidden target. In an upsert, as in a
 * save, that is no change. Making this throws `PendingRules` until the rules have answered.
 */
export class HiddenInUpsert {
  private readonly links: Link[];
  private keptLinks: [Link, StoredRow[]][] = [];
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
    const hiding = set.rules.fields(parent, 'VIEW');
    const telling = hiding.find(({ column }) => isAmong(column, target));
    if (telling) {
      throw new AccessRuleError(
        `An upsert cannot find rows by ${parent.name}.${telling.field}, which is hidden in some. Use another key.`,
      );
    }
    const isPlain = set.rules.protections.every(({ isPlainView }) => isPlainView);
    const loaders = isPlain ? [set.rules] : [set.rules, set.rules.plainView];
    this.links = parent.relationsWithJoinColumns.flatMap((relation) => {
      const columns = relation.joinColumns;
      const incoming = columns.filter((column) => clause.assignmentOf(column)?.isIncoming);
      if (incoming.length === 0) return [];
      const shown = loaders.flatMap((rules) => rules.shown({ parent, relation }));
      // One hidden part of its key hides all of a link. A key of one part is kept as a value.
      const parts = hiding
        .filter(({ column }) => columns.length > 1 && isAmong(column, columns))
        .map(({ requirement }) => requirement);
      if ([...shown, ...parts].every(({ isAlways }) => isAlways)) return [];
      const isSeen: RowTest = (sql) => and([sql.pointsAt(columns, shown), sql.meets(...parts)]);
      const emptied = incoming.map((column) => {
        // A key with a property of its own is loaded as it is, so a null there is meant.
        const isOwn = !column.isVirtual && column.propertyPath !== relation.propertyPath;
        const rows = this.emptying(column).filter((row) => !isOwn || row.of(column) === undefined);
        return [column, rows] as const;
      });
      return emptied.some(([, rows]) => rows.length > 0) ? { columns, emptied, isSeen } : [];
    });
    update.isKept = (row, column) => !!this.kept.get(column.databaseName)?.has(row.identity());
  }

  get isPossible(): boolean {
    return this.links.length > 0 || this.update.demands.hidden.length > 0;
  }

  /** Whether the upsert gives any of the locked rows a value in place of a hidden one. */
  get isOverwritten(): boolean {
    const { demands, rows, isKept } = this.update;
    return rows.some(({ before }) => demands.hiddenIn(before).some((one) => !isKept(before, one)));
  }

  /**
   * Gives nothing if the upsert would empty a link to a hidden target. Otherwise a test, for a
   * conflict, that each link gets a target, or loses one of those that were seen, or has none.
   */
  async ruleOutLinks(): Promise<RowTest | undefined> {
    const { set, statement, clause } = this;
    const tests: RowTest[] = [];
    for (const { columns, emptied, isSeen } of this.links) {
      const incoming = emptied.map(([column]) => column);
      if (incoming.some((column) => this.blankOf(column) !== null)) return undefined;
      const query = set.query(statement.metadata).select(columns).ask(isSeen);
      const met = await findConflicts(
        query.where((sql) => not(isEmpty(sql, columns))),
        conflictKeys(statement),
        incoming.flatMap((column) => this.emptying(column)),
      );
      if (!met.every((row) => row.passes(isSeen))) return undefined;
      const keys = completeKeys(met.map((row) => row.texts(columns))) as Key[];
      const isGiven = incoming.map((column) => `${clause.assignmentOf(column)!.text} IS NOT NULL`);
      tests.push((sql) => or([and(isGiven), isEmpty(sql, columns), sql.hasKey(columns, keys)]));
    }
    return (sql) => and(tests.map((test) => test(sql)));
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
      found.push([column, await this.metBy(this.emptying(column), hidden)]);
    }
    this.keptLinks = [];
    for (const link of this.links) {
      const { columns, emptied, isSeen } = link;
      for (const [column, values] of emptied) {
        const keys = (await this.metBy(values, locked)).map(({ key }) => key);
        const isHidden = (sql: RowSql): string =>
          and([
            sql.hasKey(metadata.primaryColumns, keys),
            not(or([isEmpty(sql, columns), isSeen(sql)])),
          ]);
        const hidden = await set.query(metadata).select(columns).run(isHidden, { lock: 'latest' });
        found.push([column, hidden]);
        this.keptLinks.push([link, hidden]);
      }
    }

    this.kept = new Map();
    for (const [{ databaseName }, rows] of found) {
      const earlier = this.kept.get(databaseName) ?? [];
      this.kept.set(databaseName, new Set([...earlier, ...rows.map((row) => row.identity())]));
    }
    for (const link of this.mixedLinks) link.isCertain = false;
    return clause.columns.flatMap((column) => {
      const keys = locked.filter((row) => update.isKept(row, column)).map(({ key }) => key);
      return keys.length > 0 ? [{ column, assignment: clause.assignmentOf(column)!, keys }] : [];
    });
  }

  /** The links in which a kept part and a given one may make a key that nobody gave. */
  get mixedLinks(): LinkCheck[] {
    const isKept = ({ databaseName }: ColumnMetadata): boolean =>
      !!this.kept.get(databaseName)?.size;
    return this.update.links.filter(({ columns }) => columns.length > 1 && columns.some(isKept));
  }

  /** What `assertKept` must be able to read of the written rows. */
  get linkColumns(): ColumnMetadata[] {
    return this.links.flatMap(({ columns }) => columns);
  }

  /**
   * A link that keeps a part of its key and changes another would point at a row that nobody named.
   * With `mayBeMoved`, a link is kept only if there is one row.
   */
  assertKept(written: readonly StoredRow[], mayBeMoved: boolean): void {
    const { clause, update, statement } = this;
    const byIdentity = new Map(written.map((row) => [row.identity(), row]));
    for (const [{ columns }, rows] of this.keptLinks) {
      const isIntact = (row: StoredRow): boolean => {
        // The statement's own condition may have passed the row over.
        const now = (mayBeMoved ? written[0] : byIdentity.get(row.identity())) ?? row;
        return (
          columns.every((one) => update.isKept(row, one) || !isAmong(one, clause.columns)) ||
          now.identity(columns) === row.identity(columns)
        );
      };
      if (!rows.every(isIntact)) throw new AccessDeniedError('EDIT', statement.metadata.name);
    }
  }

  /** The rows of values that have for this column what a loaded object has for a NULL. */
  private emptying(column: ColumnMetadata): Values[] {
    const blank = this.blankOf(column);
    return this.values.filter((row) => Object.is(row.of(column) ?? blank, blank));
  }

  private blankOf(column: ColumnMetadata): unknown {
    const { catalog } = this.set.rules;
    return catalog.dataSource.driver.preparePersistentValue(loadedNull(column, catalog), column);
  }

  /** Of the stored rows, those that these rows of values conflict with. */
  private async metBy(empty: readonly Values[], rows: readonly StoredRow[]): Promise<StoredRow[]> {
    const { set, statement } = this;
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

/** A key with a NULL in any part points at no row. */
function isEmpty(sql: RowSql, key: readonly ColumnMetadata[]): string {
  return or(key.map((column) => `${sql.column(column).sql} IS NULL`));
}
