import { AccessRuleError } from '../errors/access-rule.error.js';
import { AccessDenied } from '../expression/access-denied.js';
import { Comparison } from '../expression/comparison.js';
import { CompositeExpression } from '../expression/composite-expression.js';
import {
  type EntityClass,
  entityName,
  type EntityReference,
  toEntityClass,
} from '../expression/entity-class.js';
import { Path } from '../expression/path.js';
import { AccessRule } from '../rule/access-rule.decorator.js';
import type { AccessRuleInterface } from '../rule/access-rule.interface.js';
import type { Criteria } from '../rule/criteria.js';
import { andThen } from '../rule/maybe-promise.js';
import { isSet } from './flag.js';
import { LevelCache } from './level-cache.js';
import { OwnershipModel } from './ownership.model.js';
import { Reach, toMember } from './reach.js';

const TARGET = 'availableOwnerTargetEntityClass';

/** Limits a list of users, units or organizations to those whom the user may make an owner. */
@AccessRule({ permission: ['CREATE', 'ASSIGN'], priority: 90 })
export class AvailableOwnerAccessRule implements AccessRuleInterface {
  /** @internal */
  constructor(
    private readonly model: OwnershipModel,
    private readonly levels: LevelCache,
  ) {}

  coversEntity(entityClass: EntityClass): boolean {
    return this.model.kindOf(entityClass) !== undefined;
  }

  isApplicable(criteria: Criteria): boolean {
    return (
      criteria.isRoot &&
      isSet(criteria, 'availableOwnerEnable') &&
      this.coversEntity(criteria.entityClass)
    );
  }

  process(criteria: Criteria): void | Promise<void> {
    const { model } = this;
    const target = toEntityClass(
      criteria.getOption<EntityReference>(TARGET)!,
      `The option ${TARGET}`,
    );
    const wanted = model.ownershipOf(target)?.by;
    if (!wanted) {
      throw new AccessRuleError(
        `The option ${TARGET} is ${entityName(target)}, which has no owner. Mark it @Owned().`,
      );
    }
    const owners = model.directory[model.kindOf(criteria.entityClass)!]!;
    if (!criteria.user || owners.by !== wanted) return void criteria.restrict(new AccessDenied());

    const user = toMember(criteria.user);
    const current = criteria.getOption('availableOwnerCurrentOwner');
    return andThen(this.levels.levelOf(user, target, criteria.permission), (level) => {
      const reach = new Reach(model.directory, user, level);
      const offered = [reach.rows(owners)];
      if (current != null) offered.push(new Comparison(new Path(owners.owner), '=', current));
      reach.bound(criteria.andExpression(new CompositeExpression('OR', offered)), owners);
    });
  }
}
