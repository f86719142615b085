import type { EntityClass } from '../expression/entity-class.js';
import type { Criteria } from './criteria.js';

/** The properties that say who owns a row. */
export interface OwnerFields {
  /** Changing it takes `ASSIGN` before and after the write, in place of the later `EDIT` check. */
  readonly owner?: string;
  /** The rules alone govern it: the row it points at need not be visible. */
  readonly organization?: string;
}

export interface AccessRuleInterface {
  /** Whether `process` should run, beyond what `@AccessRule()` matches. */
  isApplicable?(criteria: Criteria): boolean | Promise<boolean>;

  /** Adds the rule's condition to the criteria. */
  process(criteria: Criteria): void | Promise<void>;

  /**
   * Narrows the match's `entityClass` where the entities cannot be listed in advance. The answer is
   * remembered, so it must not depend on the user. A request-scoped or transient rule is not asked.
   */
  coversEntity?(entityClass: EntityClass): boolean;

  /** For a rule that implements ownership: tells protected writes how an entity is owned. */
  getOwnerFields?(entityClass: EntityClass): OwnerFields | undefined;
}
