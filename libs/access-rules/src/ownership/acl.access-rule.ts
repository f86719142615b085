import { AccessDenied } from '../expression/access-denied.js';
import { AccessGranted } from '../expression/access-granted.js';
import type { EntityClass } from '../expression/entity-class.js';
import { AccessRule } from '../rule/access-rule.decorator.js';
import type { AccessRuleInterface, OwnerFields } from '../rule/access-rule.interface.js';
import type { Criteria } from '../rule/criteria.js';
import { andThen } from '../rule/maybe-promise.js';
import { isSet } from './flag.js';
import { LevelCache } from './level-cache.js';
import { declarationOf, markedBelow } from './owned.decorator.js';
import { OwnershipModel } from './ownership.model.js';
import { Reach, toMember } from './reach.js';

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
    if (this.isParentsOwner(criteria)) return void criteria.andExpression(new AccessGranted());

    const user = toMember(criteria.user);
    return andThen(this.levels.levelOf(user, entityClass, permission), (level) => {
      const reach = new Reach(this.model.directory, user, level);
      reach.bound(criteria.andExpression(reach.rows(ownership)), ownership);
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
