import type { ColumnMetadata } from '../../internals/metadata.js';
import { isAmong, overlap } from '../rows/columns.js';
import type { Requirement } from '../rows/requirement.js';
import type { RowQuery, StoredRow } from '../rows/row-query.js';
import type { Update } from './change.js';
import type { ChangeSet } from './change-set.js';
import { Blame, type Failure, hasMessages } from './denial.js';
import { StoredRows } from './stored-rows.js';
import type { FieldRule } from './write-rules.js';

/** Whether the update counts as having changed any of these columns of one row. */
export type Differs = (columns: readonly ColumnMetadata[], reading?: 'exact') => boolean;

/** What a new owner takes. `ASSIGN` stands in for `EDIT` afterwards, but lifts no `requireAfter`. */
interface Handover {
  readonly owner: readonly ColumnMetadata[];
  readonly before: Requirement;
  readonly after: Requirement;
  readonly alsoAfter: Requirement;
}

/** What the rules ask of each row of an update, given the columns that it sets. */
export class UpdateDemands {
  readonly stored: StoredRows;
  /** `EDIT` afterwards. */
  readonly edit: Requirement;
  /** The columns that it sets and that `VIEW` may hide, where that bears on the verdict. */
  readonly hidden: readonly FieldRule[];
  private readonly handover?: Handover;
  private readonly fields: readonly FieldRule[];
  /** For what is asked of the old row, but found to matter only once that is gone. */
  private readonly blames = new Map<Requirement, Blame>();

  constructor(
    set: ChangeSet,
    private readonly change: Update,
    setsLinks: boolean,
  ) {
    const { rules } = set;
    const { metadata, assigned, derived = [] } = change;
    const isAssigned = ({ column }: FieldRule): boolean => isAmong(column, assigned);
    const { owner } = rules.table(metadata);
    this.edit = rules.after(metadata, 'EDIT');
    this.fields = rules.fields(metadata, 'EDIT').filter(isAssigned);
    if (overlap(owner, assigned)) {
      const [before, after] = [rules.before(metadata, 'ASSIGN'), rules.after(metadata, 'ASSIGN')];
      this.handover = { owner, before, after, alsoAfter: rules.onlyAfter(metadata, 'EDIT') };
    }
    const compares = setsLinks || !!this.handover || this.fields.length + derived.length > 0;
    this.hidden =
      compares || change.mayKeep ? rules.fields(metadata, 'VIEW').filter(isAssigned) : [];

    const late = [...this.fields.map(({ requirement }) => requirement), this.handover?.before];
    for (const one of late) if (one) this.blames.set(one, new Blame(rules.catalog, one));
    const asksSight = this.fields.length > 0 || hasMessages(...late, ...this.afterwards);
    this.stored = new StoredRows(set, change, 'EDIT', asksSight);
  }

  /** All that may be asked of an old row, beyond what `stored` asks. */
  get beforehand(): Requirement[] {
    const { fields, hidden, handover } = this;
    const ofFields = [...fields, ...hidden].map(({ requirement }) => requirement);
    return handover ? [...ofFields, handover.before] : ofFields;
  }

  get afterwards(): Requirement[] {
    const { edit, handover } = this;
    return handover ? [edit, handover.after, handover.alsoAfter] : [edit];
  }

  get isLimitedAfter(): boolean {
    return this.isSpecial || !this.edit.isAlways;
  }

  /** More is asked afterwards than that the row still meets what it met before. */
  get isSpecial(): boolean {
    const { edit, handover, fields, hidden, change } = this;
    return (
      fields.length > 0 ||
      hidden.some(({ column }) => isAmong(column, change.derived ?? [])) ||
      (!!handover && !(handover.before.isAlways && handover.after.isAlways)) ||
      (!edit.isAlways && edit.contributions.some(({ method }) => method === 'requireAfter'))
    );
  }

  describeBefore(query: RowQuery): RowQuery {
    this.selectCompared(query).test(this.handover?.before);
    for (const { previous } of this.afterwards) query.select(previous, 'exact');
    for (const { requirement } of [...this.fields, ...this.hidden]) query.test(requirement);
    for (const { tests } of this.blames.values()) query.test(...tests);
    return query;
  }

  describeAfter(query: RowQuery): RowQuery {
    return this.selectCompared(query).test(...this.afterwards);
  }

  /** Of the columns that it sets, those whose old values the user could not see. */
  hiddenIn(before: StoredRow): ColumnMetadata[] {
    const hidden = this.hidden.filter(({ requirement }) => !before.meets(requirement));
    const isUnseen = this.fields.length > 0 && !this.stored.isVisible(before);
    return [...hidden, ...(isUnseen ? this.fields : [])].map(({ column }) => column);
  }

  failureOf(before: StoredRow, after: StoredRow, differs: Differs): Failure | undefined {
    const { edit, handover, change } = this;
    const late = (permission: string, requirement: Requirement, field?: string): Failure => ({
      permission,
      field,
      reason: this.blames.get(requirement)!.messageFor(before),
    });
    for (const { column, field, requirement } of this.fields) {
      if (!before.meets(requirement) && differs([column], 'exact'))
        return late('EDIT', requirement, field);
    }
    // Computed from the NULL that stands for it, the new value would wipe the hidden one out.
    const wiped = this.hidden.find(
      ({ column, requirement }) =>
        isAmong(column, change.derived ?? []) && !before.meets(requirement),
    );
    if (wiped) return { permission: 'EDIT', field: wiped.field };

    if (!handover || !differs(handover.owner)) {
      return after.meets(edit) ? undefined : { permission: 'EDIT', requirement: edit };
    }
    if (!before.meets(handover.before)) return late('ASSIGN', handover.before);
    if (!after.meets(handover.after)) return { permission: 'ASSIGN', requirement: handover.after };
    const { alsoAfter } = handover;
    return after.meets(alsoAfter) ? undefined : { permission: 'EDIT', requirement: alsoAfter };
  }

  private selectCompared(query: RowQuery): RowQuery {
    const restricted = this.fields.map(({ column }) => column);
    return query.select(this.handover?.owner ?? []).select(restricted, 'exact');
  }
}
