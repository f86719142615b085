import type { AccessDeniedError } from '../../../errors/access-denied.error.js';
import { TRUE } from '../../../sql/condition.js';
import type { Violation } from '../../../sql/dialects/write/write-dialect.js';
import { chunks, identityOf } from '../../../util/lists.js';
import { isAmong, storedColumnsOf } from '../rows/columns.js';
import { byKeys } from '../rows/named-rows.js';
import { insertedRows } from '../rows/proposed-rows.js';
import { partsOf, type Requirement } from '../rows/requirement.js';
import type { RowQuery, StoredRow } from '../rows/row-query.js';
import type { Key } from '../rows/row-sql.js';
import { findConflicts, uniqueKeysOf } from '../rows/unique-keys.js';
import { FROM_SQL, insertedValue, type Values } from '../rows/values.js';
import type { Check, Insert } from './change.js';
import type { ChangeSet } from './change-set.js';
import { denialOf, type Failure, type Reread } from './denial.js';
import { LinkCheck } from './link-check.js';
import { Presets } from './presets.js';
import { judgeValues, type Proposed } from './value-check.js';
import type { FieldRule } from './write-rules.js';

/** SQLite takes no more than 500 selects in a union. */
const PROPOSALS_PER_QUERY = 100;

interface NewRow {
  readonly key: Key;
  /** The restricted fields that the caller may have given it. */
  readonly given: readonly FieldRule[];
}

/** A new row needs `CREATE` as it is stored, for itself and for its fields, and visible targets. */
export class InsertCheck implements Check {
  readonly create: Requirement;
  readonly links: readonly LinkCheck[];
  private readonly linkable: Requirement;
  private readonly fields: FieldRule[];
  private readonly presets: Presets;
  private readonly rows = new Map<string, NewRow>();
  /** The restricted fields that were set after the insert, in any row. */
  private readonly givenLater = new Set<FieldRule>();
  private identities?: Set<string>;
  private returned?: { readonly rows: readonly StoredRow[]; readonly isStale: () => boolean };

  constructor(
    private readonly set: ChangeSet,
    readonly change: Insert,
  ) {
    const { rules } = set;
    const { metadata } = change;
    this.create = rules.after(metadata, 'CREATE');
    this.linkable = rules.linkable(metadata);
    this.presets = new Presets(rules, metadata);
    this.fields = rules.fields(metadata, 'CREATE');
    this.links = LinkCheck.allOf(set, change);
  }

  get isLimited(): boolean {
    return !this.create.isAlways || this.fields.length > 0 || this.links.length > 0;
  }

  /** Also where the rows are free, what follows in the transaction must know that they are new. */
  get isNeeded(): boolean {
    return this.isLimited || (this.set.connection.isInTransaction && !this.linkable.isAlways);
  }

  async before(): Promise<void> {
    for (const link of this.links) if (!link.isCertain) await link.before();
  }

  /** What the rows must meet for the restricted fields that the caller may have given them. */
  get ofFields(): Requirement[] {
    return this.givenBy(this.change.values).map(({ requirement }) => requirement);
  }

  /** Only for an insert that has values. */
  get proposed(): Proposed {
    const { metadata, values } = this.change;
    return { metadata, values: values!, valueOf: (row, one) => insertedValue(metadata, row, one) };
  }

  /**
   * Runs an insert that returns its rows. If the rules read only those, and no statement follows,
   * they need not be read again.
   */
  async returning<T extends { readonly rows: readonly StoredRow[] }>(
    insert: (query: RowQuery) => Promise<T>,
  ): Promise<T> {
    const { set, create, fields, change } = this;
    const requirements = [create, ...fields.map(({ requirement }) => requirement)];
    if (requirements.some(({ hasLookups }) => hasLookups))
      return insert(set.query(change.metadata));
    const inserted = await insert(this.query());
    this.returned = { rows: inserted.rows, isStale: set.connection.watch() };
    return inserted;
  }

  /** Takes the rows that a statement has made of these values. */
  record(
    rows: readonly StoredRow[],
    values: readonly Values[] | undefined,
    isInOrder: boolean,
  ): void {
    const isPaired = isInOrder && values?.length === rows.length;
    const givenByAny = isPaired ? [] : this.givenBy(values);
    this.identities ??= this.set.newRowsOf(this.change.metadata);
    rows.forEach((row, index) => {
      const given = isPaired ? this.givenBy([values[index]!]) : givenByAny;
      this.rows.set(row.identity(), { key: row.key, given });
      this.identities!.add(row.identity());
    });
  }

  /** Takes an update of one of its rows, by which TypeORM sets the links to other new rows. */
  recordUpdate(values: () => Values): void {
    if (this.fields.length === 0) return;
    for (const field of this.givenBy([values()])) this.givenLater.add(field);
  }

  /** Takes rows that may be new. They are judged as such, but do not count as the user's own. */
  recordUnsure(rows: readonly StoredRow[]): void {
    const given = this.givenBy(this.change.values);
    for (const row of rows) this.rows.set(row.identity(), { key: row.key, given });
  }

  async after(): Promise<void> {
    const links = this.links.filter(({ isCertain }) => !isCertain);
    if (this.create.isAlways && this.fields.length + links.length === 0) return;
    const read = (query: RowQuery, keys: Key[]): Promise<StoredRow[]> =>
      byKeys(query.metadata.primaryColumns, keys).find(query);
    const { returned } = this;
    const rows =
      returned?.rows.length === this.rows.size && !returned.isStale()
        ? returned.rows
        : await read(
            this.query(),
            [...this.rows.values()].map(({ key }) => key),
          );
    const mayBeGone = this.set.changes.some(({ kind }) => kind === 'delete');
    if (rows.length < this.rows.size && !mayBeGone) throw await this.denial();
    for (const row of rows) {
      const given = this.rows.get(row.identity())?.given ?? this.fields;
      const failure = this.failureOf(row, [...given, ...this.givenLater]);
      const reread: Reread = async (query) => (await read(query, [row.key]))[0];
      if (failure) throw await this.denial(failure, reread);
    }
    for (const link of links) if (!(await link.allows(rows))) throw await this.denial();
  }

  /**
   * Throws if the user may not make these rows, which a constraint has kept out. Its error would
   * tell what exists to somebody who may not write here at all.
   */
  async judgeUnwritten(values: readonly Values[] | undefined, violation: Violation): Promise<void> {
    const mayDangle = this.links.some(({ isComputed }) => isComputed);
    if (violation === 'foreign key' && mayDangle) throw await this.denial();
    if (this.create.isNever && !values) throw await this.denial();
    if (values && (await this.arePlainlyAllowed(values))) return;
    const { metadata } = this.change;
    const isFromSql = storedColumnsOf(metadata).some(
      (column) =>
        this.create.reads(metadata, [column]) &&
        (column.asExpression ?? values?.some((row) => row.of(column) === FROM_SQL) ?? true),
    );
    const isOpen = isFromSql || this.set.bearsOn(this.create, metadata);
    let mayBeForbidden = isFromSql || (!values && !this.create.isAlways);

    const read = (query: RowQuery, some: readonly Values[]): Promise<StoredRow[]> =>
      query.run(() => TRUE, { from: (sql) => insertedRows(sql, metadata, some) });
    for (const batch of chunks(values ?? [], PROPOSALS_PER_QUERY)) {
      const rows = await read(this.query(), batch);
      for (const [index, row] of rows.entries()) {
        const failure = this.failureOf(row, this.givenBy([batch[index]!]));
        const reread: Reread = async (query) => (await read(query, [batch[index]!]))[0];
        if (failure && (failure.field || !isOpen)) throw await this.denial(failure, reread);
        mayBeForbidden ||= !!failure;
      }
      for (const link of this.links) {
        if (link.isSuspect && !(await link.allows(rows))) throw await this.denial();
      }
    }
    if (!mayBeForbidden || violation === 'other') return;
    // Only the stored rows could settle it. The error may pass if it tells nothing new.
    if (violation !== 'unique' || !(await this.meetsVisibleRows(values))) throw await this.denial();
  }

  /** One select, however many they are. */
  private async arePlainlyAllowed(values: readonly Values[]): Promise<boolean> {
    if (values.length === 0 || this.links.some(({ isSuspect }) => isSuspect)) return false;
    const parts = partsOf([this.create, ...this.ofFields]);
    return !!(await judgeValues(this.set, parts, { ...this.proposed, values }));
  }

  private async meetsVisibleRows(values: readonly Values[] = []): Promise<boolean> {
    const { metadata } = this.change;
    const query = this.set.query(metadata).test(this.linkable);
    const conflicts = await findConflicts(query, uniqueKeysOf(metadata), values);
    return conflicts.length > 0 && conflicts.every((row) => row.meets(this.linkable));
  }

  private query(): RowQuery {
    const query = this.set.query(this.change.metadata).test(this.create);
    for (const { column, requirement } of this.fields)
      query.select([column], 'exact').test(requirement);
    for (const { columns, isCertain } of this.links) if (!isCertain) query.select(columns);
    return query;
  }

  private failureOf(row: StoredRow, given: readonly FieldRule[]): Failure | undefined {
    if (!row.meets(this.create)) return { permission: 'CREATE', requirement: this.create };
    const forbidden = given.find(
      ({ column, requirement }) =>
        !row.meets(requirement) &&
        (column.default != null || row.texts([column], 'exact')[0] !== null),
    );
    return forbidden && { permission: 'CREATE', ...forbidden };
  }

  private givenBy(values: readonly Values[] | undefined): FieldRule[] {
    return this.fields.filter(({ column }) => {
      if (!values) return isAmong(column, this.change.assigned);
      if (column.isDiscriminator) return false;
      const preset = identityOf([this.presets.values.of(column)]);
      return values.some((row) => {
        const value = row.of(column);
        return value !== undefined && (value === FROM_SQL || identityOf([value]) !== preset);
      });
    });
  }

  private denial(
    failure: Failure = { permission: 'CREATE' },
    reread?: Reread,
  ): Promise<AccessDeniedError> {
    return denialOf(this.set, this.change.metadata, failure, reread);
  }
}
