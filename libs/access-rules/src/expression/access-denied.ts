import { ExpressionNode } from './expression.js';

/** No row. */
export class AccessDenied extends ExpressionNode {
  readonly kind = 'AccessDenied';

  constructor() {
    super();
    Object.freeze(this);
  }
}
