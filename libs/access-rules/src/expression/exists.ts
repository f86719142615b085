import { assertKind, assertNot, ExpressionNode } from './expression.js';
import type { Subquery } from './subquery.js';

/** `EXISTS`, or with `not`, `NOT EXISTS`. */
export class Exists extends ExpressionNode {
  readonly kind = 'Exists';

  constructor(
    readonly subquery: Subquery,
    readonly not: boolean = false,
  ) {
    super();
    assertKind(subquery, 'Subquery', 'Exists');
    assertNot(not, 'Exists');
    Object.freeze(this);
  }
}
