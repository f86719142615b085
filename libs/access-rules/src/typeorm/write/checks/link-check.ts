import { AccessDeniedError } from '../../../errors/access-denied.error.js';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { groupBy } from '../../../util/lists.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { kindOf } from '../../conditions/sql/column-kind.js';
import { type ColumnMetadata, type RelationMetadata, rootOf } from '../../internals/metadata.js';
import { isAmong, isKeptUpToDate, overlap, referencedBy } from '../rows/columns.js';
import type { StoredRow } from '../rows/row-query.js';
import type { Key, RowSql } from '../rows/row-sql.js';
import { completeKeys, FROM_SQL, newValue, type Values } from '../rows/values.js';
import type { Insert, Update } from './change.js';
import type { ChangeSet } from './change-set.js';
import { LinkTarget, type Verdict } from './link-target.js';

/** What one row puts into the link's columns. A part that it leaves as it is, is undefined. */
interface Proposal {
  readonly key: unknown[];
  readonly row: Values;
  /** It names no target where it must, and the key is what the database may make of that. */
  readonly isFilled: boolean;
}

/**
 * Sees that a foreign key is pointed only at a row that the user could view before the write. Its
 * columns may serve several relations.
 */
export class LinkCheck {
  /** Every target is known to be allowed, so there is nothing to look at afterwards. */
  isCertain = false;
  /** Some target is hidden or missing. */
  isSuspect = false;

  /** One for each link that the change may set, and whose targets the user cannot all view. */
  static allOf(set: ChangeSet, change: Insert | Update): LinkCheck[] {
    return set.rules.table(change.metadata).links.flatMap((relations) => {
      const { joinColumns } = relations[0]!;
      const columns = joinColumns.map(({ databaseName }) =>
        change.assigned.find((column) => column.databaseName === databaseName),
      );
      const changesUnasked = joinColumns.some(isKeptUpToDate);
      if (!changesUnasked && !columns.some(Boolean)) return [];
      const given = change.values && proposalsOf(change, columns, set.rules.catalog);
      const proposals = given?.filter(({ key }) => !key.includes(null));
      // A stored part that is kept in place of a null can complete a key.
      const mayKeep = change.kind === 'update' && change.mayKeep;
      // In a save, a cascade through another relation may yet set a column of this one.
      const shares = (other: RelationMetadata): boolean =>
        !relations.includes(other) && overlap(other.joinColumns, joinColumns);
      const isUnsure =
        changesUnasked ||
        (!set.isOneStatement && change.metadata.relationsWithJoinColumns.some(shares));
      if (!isUnsure && (mayKeep ? given : proposals)?.length === 0) return [];
      const targets = relations.map((relation) => new LinkTarget(set, relation));
      if (targets.every(({ requirement }) => requirement.isAlways)) return [];
      return [new LinkCheck(set, change, targets, proposals, isUnsure)];
    });
  }

  /** Looks at the targets. Tells whether all are allowed, whatever is written. */
  static async areCertain(links: readonly LinkCheck[]): Promise<boolean> {
    if (!links.every(({ isForeseen }) => isForeseen)) return false;
    for (const link of links) if (!link.isCertain) await link.before();
    return links.every(({ isCertain }) => isCertain);
  }

  private constructor(
    private readonly set: ChangeSet,
    private readonly change: Insert | Update,
    private readonly targets: readonly LinkTarget[],
    private readonly proposals: readonly Proposal[] | undefined,
    /** The write may store a key that is none of the proposals. */
    private readonly isUnsure: boolean,
  ) {}

  get columns(): ColumnMetadata[] {
    return this.targets[0]!.relation.joinColumns;
  }

  get isComputed(): boolean {
    return this.proposals?.some(({ key }) => key.includes(FROM_SQL)) ?? true;
  }

  /**
   * For a statement that points all its rows at one given key: the condition that this target is
   * visible. Undefined unless it reads nothing but the row that the foreign key locks anyway.
   */
  asCondition(): ((sql: RowSql) => string) | undefined {
    const { targets, proposals, change } = this;
    if (!this.isForeseen || proposals?.length !== 1) return undefined;
    const [{ requirement, relation }, { key }] = [targets[0]!, proposals[0]!];
    const target = rootOf(relation.inverseEntityMetadata);
    const columns = referencedBy(this.columns);
    const isPrimary = target.primaryColumns.every((column) => isAmong(column, columns));
    if (!isPrimary || requirement.hasLookups) return undefined;
    if (target.tablePath === change.metadata.tablePath) return undefined;
    return (sql) => sql.finds(target, (end) => end.holds(columns, [key]), [requirement]);
  }

  /** `rows` are those of an update. They hold the parts of the key that it leaves as they are. */
  async before(rows: readonly StoredRow[] = []): Promise<void> {
    const { isComputed, targets } = this;
    const reader = isComputed && targets.find(({ readsLink }) => readsLink);
    if (reader) {
      throw new AccessRuleError(
        `${this.change.metadata.name}.${reader.relation.propertyPath} cannot be set from SQL, since ` +
          'the link itself could make a hidden row visible. Pass a value.',
      );
    }
    this.isSuspect = false;
    const known = this.proposals?.filter(({ key }) => !key.includes(FROM_SQL)) ?? [];
    const placesOf = ({ key }: Proposal): number[] =>
      key.flatMap((value, place) => (value === undefined ? [] : [place]));
    const formOf = (one: Proposal): string =>
      `${one.isFilled} ${one.key.includes(undefined) ? placesOf(one).join() : 'whole'}`;
    for (const group of groupBy(known, formOf).values()) {
      const places = placesOf(group[0]!);
      const left = this.columns.filter((_, place) => !places.includes(place));
      const rests = left.length > 0 ? completeKeys(rows.map((row) => row.texts(left))) : [];
      for (const target of targets) {
        const isMeant = ({ row }: Proposal): boolean =>
          targets.length === 1 ||
          !isOptional(target.relation) ||
          row.names(target.relation) ||
          !targets.some(({ relation }) => row.names(relation));
        for (const [meant, some] of groupBy(group, isMeant)) {
          const values = some.map(({ key }) => places.map((place) => key[place]));
          const worst = await target.note(places, values, rests as Key[], meant);
          if (worst === 'hidden' || (worst === 'missing' && !group[0]!.isFilled))
            this.isSuspect = true;
        }
      }
    }
    this.isCertain = this.isForeseen && !this.isSuspect;
  }

  /** `rows` are those whose link is new. Tells whether each may have it. */
  async allows(rows: readonly StoredRow[]): Promise<boolean> {
    const linked = rows.filter((row) => !row.texts(this.columns).includes(null));
    for (const [type, group] of groupBy(linked, (row) => row.type)) {
      const own = this.targets.filter(({ relation }) => type.relations.includes(relation));
      const keys = group.map((row) => row.texts(this.columns));
      const targets = own.length > 0 ? own : this.targets;
      const optional = targets.filter(({ relation }) => isOptional(relation));
      const choices = optional.length > 1 ? optional : [];
      for (const target of targets.filter((one) => !choices.includes(one))) {
        if (!(await this.allowsAll(target, keys))) return false;
      }
      if (choices.length > 0 && !(await this.allowsOne(choices, keys))) return false;
    }
    return true;
  }

  /** Whether it may come to point at a row that nobody could look at beforehand. */
  private get mayStray(): boolean {
    return this.isComputed || this.isUnsure;
  }

  /** Whether a look before the write can tell all that it will point at. */
  private get isForeseen(): boolean {
    const { mayStray, targets, proposals } = this;
    if (mayStray || targets.length > 1) return false;
    return proposals!.every(({ key }) => !key.includes(undefined));
  }

  private async allowsAll(target: LinkTarget, keys: readonly Key[]): Promise<boolean> {
    if (target.requirement.isAlways) return true;
    const verdictOn = await target.judge(keys, this.mayStray);
    const open = keys.filter((key) => verdictOn(key) !== 'allowed');
    if (open.length === 0) return true;

    const { connection } = this.set;
    const mayComeLater = target.relation.deferrable && connection.isNested;
    if (!mayComeLater || open.some((key) => verdictOn(key) !== 'missing')) return false;
    connection.notes.checkAtCommit(async () => {
      const later = await target.judge(open, true);
      // One that never came is the foreign key's own business.
      if (open.every((key) => ['allowed', 'missing'].includes(later(key)))) return;
      const { kind, metadata } = this.change;
      throw new AccessDeniedError(kind === 'insert' ? 'CREATE' : 'EDIT', metadata.name);
    });
    return true;
  }

  /** Which relation is meant, only the app knows. None may show a row that was hidden. */
  private async allowsOne(targets: readonly LinkTarget[], keys: readonly Key[]): Promise<boolean> {
    const judges: ((key: Key) => Verdict)[] = [];
    for (const target of targets) judges.push(await target.judge(keys, this.mayStray));
    return keys.every((key) => {
      const verdicts = judges.map((verdictOn) => verdictOn(key));
      return verdicts.includes('allowed') && !verdicts.includes('revealed');
    });
  }
}

/** Without a constraint, the columns need not name a row of this relation's table. */
function isOptional({ createForeignKeyConstraints }: RelationMetadata): boolean {
  return !createForeignKeyConstraints;
}

function proposalsOf(
  { kind, values }: Insert | Update,
  columns: readonly (ColumnMetadata | undefined)[],
  { dialect, dataSource }: Catalog,
): Proposal[] {
  const givenTo = (row: Values, column: ColumnMetadata | undefined): unknown => {
    if (kind === 'update') return column && row.of(column);
    const value = column && newValue(row, column);
    return value ?? (column?.isGenerated ? FROM_SQL : null);
  };
  const inPlaceOfNull = (column: ColumnMetadata | undefined): unknown => {
    if (!column || column.isNullable || !dialect.fillsNulls) return null;
    return kindOf(column, dataSource.driver) === 'number' ? 0 : '';
  };
  return values!
    .map((row) => {
      const given = columns.map((column) => givenTo(row, column));
      const key = given.map((value, at) => (value === null ? inPlaceOfNull(columns[at]) : value));
      return { row, key, isFilled: given.every((value) => value === null) };
    })
    .filter(({ key }) => key.some((part) => part != null));
}
