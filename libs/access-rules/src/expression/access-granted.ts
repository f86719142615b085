import { ExpressionNode } from './expression.js';

/** Every row. Unlike an empty criteria, it stays "every row" after a later `orExpression`. */
export class AccessGranted extends ExpressionNode {
  readonly kind = 'AccessGranted';

  constructor() {
    super();
    Object.freeze(this);
  }
}
