import { TRUE } from '../../../sql/condition.js';
import type { ColumnMetadata, RelationMetadata } from '../../internals/metadata.js';
import { referencedBy } from '../rows/columns.js';
import { byKeys, byValues } from '../rows/named-rows.js';
import type { Requirement } from '../rows/requirement.js';
import type { RowQuery, StoredRow } from '../rows/row-query.js';
import type { Key } from '../rows/row-sql.js';
import type { ChangeSet } from './change-set.js';

/** `revealed`: it was hidden, and the link has made it visible. */
export type Verdict = 'allowed' | 'hidden' | 'revealed' | 'missing';

/** The rows that one relation may be pointed at. */
export class LinkTarget {
  readonly requirement: Requirement;
  private readonly key: ColumnMetadata[];
  private readonly hidden = new Set<string>();
  private readonly visible = new Set<string>();
  /** Those of the visible ones that the caller may have meant for this relation. */
  private readonly meant = new Set<string>();

  constructor(
    private readonly set: ChangeSet,
    readonly relation: RelationMetadata,
  ) {
    this.requirement = set.rules.linkable(relation.inverseEntityMetadata);
    this.key = referencedBy(relation.joinColumns);
  }

  /** Its rule may show a row to whoever links to it. */
  get readsLink(): boolean {
    const { entityMetadata, joinColumns } = this.relation;
    return this.requirement.reads(entityMetadata, joinColumns);
  }

  /**
   * Notes, before the write, which rows with these values the user can view. `places` says which
   * parts of the key they are, and `rests` what the others may be. Gives the worst verdict, but for
   * those that the write is to insert.
   */
  async note(
    places: readonly number[],
    values: unknown[][],
    rests: readonly Key[],
    isMeant: boolean,
  ): Promise<Verdict> {
    const columns = places.map((place) => this.key[place]!);
    const others = this.key.filter((column) => !columns.includes(column));
    const query = this.query().where((sql) =>
      others.length > 0 ? sql.hasKey(others, rests) : TRUE,
    );
    const found = await byValues(columns, values).find(query, 'latest');
    let isAnyHidden = false;
    for (const row of found) {
      const id = row.identity(this.key);
      if (row.meets(this.requirement) || this.set.isNew(row)) {
        this.visible.add(id);
        if (isMeant) this.meant.add(id);
      } else {
        this.hidden.add(id);
        isAnyHidden = true;
      }
    }
    if (isAnyHidden) return 'hidden';
    return found.length < this.set.countExpected(columns, values) ? 'missing' : 'allowed';
  }

  /** After the write. With `trustsNow`, a row that was not looked at before counts as it is now. */
  async judge(keys: readonly Key[], trustsNow: boolean): Promise<(key: Key) => Verdict> {
    const verdicts = new Map<string, Verdict>();
    const open = new Map(keys.map((key) => [JSON.stringify(key), key]));
    for (const id of open.keys()) {
      if (this.meant.has(id) && open.delete(id)) verdicts.set(id, 'allowed');
    }
    const lookUp = (some: Key[]): Promise<StoredRow[]> =>
      byKeys(this.key, some).find(this.query(), 'latest');
    const found = await lookUp([...open.values()]);
    for (const row of found) {
      const id = row.identity(this.key);
      if (open.delete(id)) verdicts.set(id, this.verdictOn(row, trustsNow));
    }
    // Under a collation that ignores case, a key need not be spelt as its target's is.
    const isSpeltOtherwise = found.some((row) => !verdicts.has(row.identity(this.key)));
    const mayBe = isSpeltOtherwise || this.set.rules.catalog.dialect.hasLooseCollation;
    for (const [id, key] of mayBe ? open : []) {
      if (!isSpeltOtherwise && key.every((text) => /^\d+$/.test(text!))) continue;
      const [row] = await lookUp([key]);
      if (row) verdicts.set(id, this.verdictOn(row, trustsNow));
    }
    return (key) => verdicts.get(JSON.stringify(key)) ?? 'missing';
  }

  private verdictOn(row: StoredRow, trustsNow: boolean): Verdict {
    const id = row.identity(this.key);
    if (this.meant.has(id) || this.set.isNew(row)) return 'allowed';
    if (!row.meets(this.requirement) || this.visible.has(id)) return 'hidden';
    if (this.readsLink) return 'revealed';
    return trustsNow && !this.hidden.has(id) ? 'allowed' : 'hidden';
  }

  private query(): RowQuery {
    const { inverseEntityMetadata } = this.relation;
    return this.set.query(inverseEntityMetadata).select(this.key).test(this.requirement);
  }
}
