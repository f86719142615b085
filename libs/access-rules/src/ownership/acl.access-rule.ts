import { AccessDenied } from '../expression/access-denied.js';
import { AccessGranted } from '../expression/access-granted.js';
import type { EntityClass } from '../expression/entity-class.js';
import { AccessRule } from '../rule/access-rule.decorator.js';
import type { AccessRuleInterface, OwnerFields } from '../rule/access-rule.interface.js';
import type { Criteria } from '../rule/criteria.js';
import { allOf, andThen, type MaybePromise } from '../rule/maybe-promise.js';
import { isSet } from './flag.js';
import { LevelCache } from './level-cache.js';
import { declarationOf, markedBelow } from './owned.decorator.js';
import { type Ownership, OwnershipModel } from './ownership.model.js';
import { type Member, Reach, toMember } from './reach.js';

const SETS_OWNER = ['CREATE', 'ASSIGN'];

/** Limits owned entities, and the users, units and organizations, to the user's access level. */
@AccessRule({ priority: 100 })
export class AclAccessRule implements AccessRuleInterface {
  /** @internal */
  constructor(
    private readonly model: OwnershipModel,
    private readonly levels: LevelCache,
  ) {}

  coversEntity(entityClass: EntityClass): boolean {
    return this.model.isOwned(entityClass);
  }

  isApplicable(criteria: Criteria): boolean {
    return this.coversEntity(criteria.entityClass) && !isSet(criteria, 'aclDisable');
  }

  process(criteria: Criteria): void | Promise<void> {
    const { entityClass, permission } = criteria;
    const ownership = this.model.ownershipOf(entityClass)!;
    if (!criteria.user) return void criteria.restrict(new AccessDenied());
    const isLetThrough = this.isParentsOwner(criteria);
    if (isLetThrough) criteria.andExpression(new AccessGranted());
    if (isLetThrough && ownership.fields.length === 0) return;

    const user = toMember(criteria.user);
    if (permission === 'CREATE' && this.model.presetsOwner) preset(criteria, ownership, user);
    const reachOf = (field?: string): MaybePromise<Reach> =>
      andThen(
        this.levels.levelOf(user, entityClass, permission, field),
        (level) => new Reach(this.model.directory, user, level),
      );
    return andThen(allOf([undefined, ...ownership.fields].map(reachOf)), ([reach, ...ofFields]) => {
      ofFields.forEach((own, index) => {
        const rows = own.rowsOfField(ownership);
        if (rows) criteria.restrictField(ownership.fields[index]!, rows);
      });
      if (isLetThrough) return;
      reach!.bound(criteria.andExpression(reach!.rows(ownership)), ownership);
      const isOffered =
        SETS_OWNER.includes(permission) && reach!.hasOfferedOwner(ownership, criteria.alias);
      if (isOffered) criteria.requireAfter(isOffered);
    });
  }

  getOwnerFields(entityClass: EntityClass): OwnerFields | undefined {
    const ownership = this.model.ownershipOf(entityClass);
    if (!ownership) return undefined;
    const { by, owner, organization: link, isOwnOwner } = ownership;
    const organization = link?.farKey || link?.path === owner ? undefined : link?.path;
    if (!isOwnOwner) return { owner, organization };
    return by !== 'organization' && organization ? { organization } : undefined;
  }

  /** The join's own condition ties such a row to a parent, which is checked for itself. */
  private isParentsOwner(criteria: Criteria): boolean {
    const parent = criteria.getOption<EntityClass>('aclParentClass');
    if (!parent || criteria.isRoot || isSet(criteria, 'aclCheckOwner')) return false;
    const field = criteria.getOption('aclParentField', '');
    const ownership = this.model.ownershipOf(parent);
    if (!ownership?.ownerRelations.includes(field)) return false;
    // Rows of a subclass that is owned otherwise are read through this class too.
    const { owner } = declarationOf(parent)!;
    return (
      ownership.by === this.model.kindOf(criteria.entityClass) &&
      markedBelow(parent).every((subclass) => declarationOf(subclass)!.owner === owner)
    );
  }
}

function preset(criteria: Criteria, ownership: Ownership, { id, organizationId }: Member): void {
  const { by, owner, organization, isOwnedByKey } = ownership;
  if (by === 'user' && !isOwnedByKey) criteria.preset(owner, id);
  const isOwnKey = isOwnedByKey && organization?.path === owner;
  if (organization && !organization.farKey && !isOwnKey && organizationId != null) {
    criteria.preset(organization.path, organizationId);
  }
}
