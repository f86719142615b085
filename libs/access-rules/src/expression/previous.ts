import { assertName, ExpressionNode } from './expression.js';
import type { FieldOf } from './path.js';

/**
 * In `requireAfter`: a field's value before the update. A comparison with it does not hold for a
 * new row.
 *
 * @example
 * criteria.requireAfter(new Comparison(new Path('amount'), '>=', new Previous('amount')));
 */
export class Previous<T = unknown> extends ExpressionNode {
  readonly kind = 'Previous';
  readonly field: string;

  constructor(field: NoInfer<FieldOf<T>>) {
    super();
    assertName(field, 'The field of Previous');
    this.field = field;
    Object.freeze(this);
  }
}
