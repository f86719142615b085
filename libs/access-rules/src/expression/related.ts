import {
  assertCondition,
  assertName,
  assertNot,
  type Expression,
  ExpressionNode,
} from './expression.js';

/**
 * A related row exists that meets `expression`, whose paths belong to the related entity. Like a
 * `Subquery` it is the rule's own lookup: no other rule filters it. With `not`, there is none.
 *
 * @example
 * criteria.orExpression(new Related('watchers', new Comparison(new Path('id'), '=', 7)));
 */
export class Related extends ExpressionNode {
  readonly kind = 'Related';

  constructor(
    readonly relation: string,
    readonly expression: Expression,
    readonly not: boolean = false,
  ) {
    super();
    assertName(relation, "A Related's relation");
    assertCondition(expression, `Related('${relation}')`);
    assertNot(not, 'Related');
    Object.freeze(this);
  }
}
