import type { EntityMetadata } from 'typeorm';
import { AccessDeniedError } from '../../../errors/access-denied.error.js';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { type ColumnMetadata, endsOf, targetOf } from '../../internals/metadata.js';
import { referencedBy } from '../rows/columns.js';
import { byKeys, byValues } from '../rows/named-rows.js';
import type { Requirement } from '../rows/requirement.js';
import type { RowQuery, StoredRow } from '../rows/row-query.js';
import { FROM_SQL } from '../rows/values.js';
import type { Check, Linking } from './change.js';
import type { ChangeSet } from './change-set.js';
import { denialOf, type Reread } from './denial.js';

/**
 * A many-to-many link is a part of the row on its owning side. Adding or removing one takes `EDIT`
 * on that row and `VIEW` on both, from whichever side it is done. A new row needs only `CREATE`.
 */
export class JunctionCheck implements Check {
  readonly permit: Requirement;
  readonly sight: Requirement;
  readonly linkable: Requirement;
  private readonly create?: Requirement;
  private readonly owner: EntityMetadata;
  private newOwners: StoredRow[] = [];

  constructor(
    private readonly set: ChangeSet,
    readonly change: Linking,
  ) {
    const { rules } = set;
    const [owning, other] = endsOf(change.metadata);
    assertOnlyJunction(set, change.metadata);
    this.owner = targetOf(owning);
    this.permit = rules.before(this.owner, 'EDIT');
    this.sight = rules.before(this.owner, 'VIEW');
    this.linkable = rules.linkable(targetOf(other));
    if (this.isOwnerLimited) this.create = rules.after(this.owner, 'CREATE');
    const { owners = [], targets = [] } = change.added ?? {};
    if (this.isNeeded && [...owners, ...targets].some((key) => key.includes(FROM_SQL))) {
      throw new AccessRuleError(
        `The links in "${change.metadata.tableName}" can only be inserted by value, or deleted. Use a relation builder.`,
      );
    }
  }

  get isNeeded(): boolean {
    return this.isOwnerLimited || !this.linkable.isAlways;
  }

  async before(): Promise<void> {
    const { set, change, permit, sight, linkable } = this;
    const [owning, other] = endsOf(change.metadata);
    if (this.isOwnerLimited) {
      const owners = await change.owners.find(set.query(this.owner).test(permit, sight), 'hold');
      this.assertNoneMissing(owning, change.added?.owners, owners);
      const others = owners.filter(
        (row) => !set.permits(row, 'EDIT', row.meets(permit) && row.meets(sight)),
      );
      const row = others.find((one) => !set.isNew(one));
      if (row) throw await this.denial('EDIT', permit, row, row.meets(sight));
      this.newOwners = others;
    }
    if (linkable.isAlways || !change.added) return;
    const query = set.query(targetOf(other)).test(linkable);
    const targets = await byValues(referencedBy(other), change.added.targets).find(query, 'latest');
    const visible = targets.filter((row) => row.meets(linkable) || set.isNew(row));
    if (visible.length < targets.length) throw new AccessDeniedError('EDIT', this.owner.name);
    this.assertNoneMissing(other, change.added.targets, visible);
  }

  async after(): Promise<void> {
    const { create, newOwners } = this;
    if (!create || create.isAlways) return;
    const rows = await this.read(this.set.query(this.owner).test(create), newOwners);
    const row = rows.find((one) => !one.meets(create));
    if (row) throw await this.denial('CREATE', create, row, true);
  }

  private get isOwnerLimited(): boolean {
    return !this.permit.isAlways || !this.sight.isAlways;
  }

  /** A missing row must look like a hidden one. */
  private assertNoneMissing(
    end: readonly ColumnMetadata[],
    keys: readonly unknown[][] = [],
    found: readonly StoredRow[],
  ): void {
    if (found.length >= this.set.countExpected(referencedBy(end), keys)) return;
    throw new AccessDeniedError('EDIT', this.owner.name);
  }

  private read(query: RowQuery, rows: readonly StoredRow[]): Promise<StoredRow[]> {
    const keys = rows.map(({ key }) => key);
    return byKeys(this.owner.primaryColumns, keys).find(query, 'latest');
  }

  private denial(
    permission: string,
    requirement: Requirement,
    row: StoredRow,
    isVisible: boolean,
  ): Promise<AccessDeniedError> {
    const reread: Reread = async (query) => (await this.read(query, [row]))[0];
    const failure = { permission, requirement };
    return denialOf(this.set, this.owner, failure, isVisible ? reread : undefined);
  }
}

function assertOnlyJunction({ rules }: ChangeSet, junction: EntityMetadata): void {
  for (const entity of rules.catalog.dataSource.entityMetadatas) {
    if (entity.isJunction || entity.tablePath !== junction.tablePath) continue;
    if (rules.after(entity, 'CREATE').isAlways && rules.before(entity, 'DELETE').isAlways) continue;
    throw new AccessRuleError(
      `The link table "${entity.tableName}" is also the entity ${entity.name}, which has rules. Write it as that entity.`,
    );
  }
}
