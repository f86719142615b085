import { AccessRuleError } from '../errors/access-rule.error.js';
import { ExpressionNode } from './expression.js';

/** A thousand years, which keeps the result within every database's dates. */
const MAX_SECONDS = 1_000 * 365 * 86_400;

/**
 * The database's clock, moved by so many seconds.
 *
 * @example
 * criteria.andExpression(new Comparison(new Path('createdAt'), '>', new Now(-15 * 60)));
 */
export class Now extends ExpressionNode {
  readonly kind = 'Now';

  constructor(readonly seconds: number = 0) {
    super();
    if (typeof seconds !== 'number' || !(Math.abs(seconds) <= MAX_SECONDS)) {
      throw new AccessRuleError('Now takes a number of seconds, up to a thousand years each way.');
    }
    Object.freeze(this);
  }
}
