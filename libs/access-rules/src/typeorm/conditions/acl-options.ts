import type { EntityReference } from '../../expression/entity-class.js';

/** Options of a protected query. All of them, also your own, reach the rules as criteria options. */
export interface AclOptions {
  /** Protect the outer query's FROM entities. Subqueries are protected either way. Default true. */
  readonly checkRootEntity?: boolean;
  /** Protect the outer query's joined and loaded relations. Default true. */
  readonly checkRelations?: boolean;
  /**
   * Walk a tree up from each row, or down from its roots. The rows are the same. By default the
   * library chooses, from the statement and from what it has learnt about the user's subtree.
   */
  readonly climbTrees?: boolean;
  /** Switch off `AclAccessRule` only. */
  readonly aclDisable?: boolean;
  /** Also check a joined entity that is its parent's owner. */
  readonly aclCheckOwner?: boolean;
  /** Switch on `AvailableOwnerAccessRule`, for `CREATE` and `ASSIGN`. */
  readonly availableOwnerEnable?: boolean;
  /** The class whose access level decides which owners are offered. */
  readonly availableOwnerTargetEntityClass?: EntityReference;
  /** An owner's id that is offered even where the level would deny it. */
  readonly availableOwnerCurrentOwner?: unknown;
  readonly [option: string]: unknown;
}
