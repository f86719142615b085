import { assertCondition, type Expression, ExpressionNode } from './expression.js';

/**
 * Holds for exactly the rows for which `expression` does not. Unlike SQL's `NOT`, that includes
 * the rows in which it meets a NULL.
 *
 * @example
 * criteria.andExpression(new Negation(new Comparison(new Path('stage'), '=', 'lost')));
 */
export class Negation extends ExpressionNode {
  readonly kind = 'Negation';

  constructor(readonly expression: Expression) {
    super();
    assertCondition(expression, 'Negation');
    Object.freeze(this);
  }
}
