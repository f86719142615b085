import type { EntityClass } from '../expression/entity-class.js';

/** Asked before an entity's first query. It throws if the entity counts on a rule that is missing. */
export abstract class CoverageCheck {
  abstract assertCovered(entityClass: EntityClass): void;
}
