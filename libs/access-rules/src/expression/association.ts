import { assertName, ExpressionNode } from './expression.js';

/**
 * The related row (for a to-many, at least one) exists and passes its own entity's rules, under
 * `permission` or else under the permission being checked.
 *
 * @example
 * criteria.andExpression(new Association('account', 'VIEW'));
 */
export class Association extends ExpressionNode {
  readonly kind = 'Association';

  constructor(
    readonly relation: string,
    readonly permission?: string,
  ) {
    super();
    assertName(relation, "An Association's relation");
    if (permission !== undefined) assertName(permission, "An Association's permission");
    Object.freeze(this);
  }
}
