import { assertPartCount, CompositeExpression } from '../expression/composite-expression.js';
import type { Expression } from '../expression/expression.js';

/** A condition that grows at its end. A run of one type stays flat, so that it gains no depth. */
export class Chain {
  private type?: 'AND' | 'OR';
  private parts: Expression[];
  private whole?: Expression;

  constructor(first: Expression) {
    this.parts = [first];
    this.whole = first;
  }

  get expression(): Expression {
    return (this.whole ??= new CompositeExpression(this.type!, this.parts));
  }

  add(type: 'AND' | 'OR', part: Expression): this {
    if (this.type && this.type !== type) this.parts = [this.expression];
    assertPartCount(type, this.parts.length + 1);
    this.type = type;
    this.parts.push(part);
    this.whole = undefined;
    return this;
  }
}
