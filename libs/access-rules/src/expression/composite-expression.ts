import { AccessRuleError } from '../errors/access-rule.error.js';
import { assertCondition, type Expression, ExpressionNode } from './expression.js';
import { MAX_EXPRESSION_SIZE } from './limits.js';

/** All (`'AND'`) or any (`'OR'`) of several conditions. */
export class CompositeExpression extends ExpressionNode {
  static readonly TYPE_AND = 'AND';
  static readonly TYPE_OR = 'OR';

  readonly kind = 'CompositeExpression';
  readonly expressions: readonly Expression[];

  constructor(
    readonly type: 'AND' | 'OR',
    expressions: readonly Expression[],
  ) {
    super();
    if (type !== 'AND' && type !== 'OR') {
      throw new AccessRuleError(`Unknown CompositeExpression type "${type}". Use AND or OR.`);
    }
    if (!Array.isArray(expressions) || expressions.length === 0) {
      throw new AccessRuleError(
        `An ${type} needs a list that is not empty. Use AccessGranted or AccessDenied instead.`,
      );
    }
    assertPartCount(type, expressions.length);
    for (const expression of expressions) assertCondition(expression, 'CompositeExpression');
    this.expressions = Object.freeze([...expressions]);
    Object.freeze(this);
  }
}

export function assertPartCount(type: 'AND' | 'OR', count: number): void {
  if (count <= MAX_EXPRESSION_SIZE) return;
  throw new AccessRuleError(
    `An ${type} of ${count} conditions is over the limit of ${MAX_EXPRESSION_SIZE}. ` +
      'Use IN with a list.',
  );
}
