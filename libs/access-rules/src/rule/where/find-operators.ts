import type { FindOperator } from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import { Comparison, type AnyOperator } from '../../expression/comparison.js';
import { CompositeExpression } from '../../expression/composite-expression.js';
import { type Expression, isExpression } from '../../expression/expression.js';
import { MAX_EXPRESSION_DEPTH } from '../../expression/limits.js';
import { Negation } from '../../expression/negation.js';
import { NullComparison } from '../../expression/null-comparison.js';
import type { Path } from '../../expression/path.js';
import { Value } from '../../expression/value.js';
import { type Clause, joinClauses } from './clause.js';
import { jsonContainsOf, likeOf } from './patterns.js';

/** Each operator, and what `Not` makes of it. Neither holds for NULL, as in SQL. */
const COMPARISONS = new Map<string, readonly [AnyOperator, AnyOperator]>([
  ['equal', ['=', '<>']],
  ['lessThan', ['<', '>=']],
  ['lessThanOrEqual', ['<=', '>']],
  ['moreThan', ['>', '<=']],
  ['moreThanOrEqual', ['>=', '<']],
  ['in', ['IN', 'NIN']],
  ['any', ['IN', 'NIN']],
]);

/** Translates a property's value or operator. `Not` is pushed down to the comparisons. */
export function testOf(path: Path, test: unknown, not = false, depth = 0): Clause {
  if (depth > MAX_EXPRESSION_DEPTH) {
    throw new AccessRuleError(`Operators are nested over ${MAX_EXPRESSION_DEPTH} deep.`);
  }
  if (!isFindOperator(test)) return compare(path, 'equal', test, not);
  const { type } = test;
  // `value` skips over an operator within an operator.
  const operand: unknown = test.child ?? test.value;
  switch (type) {
    case 'not':
      return testOf(path, operand, !not, depth + 1);
    case 'isNull':
      return { expression: new NullComparison(path, not), holdsForNulls: !not };
    case 'between': {
      const [from, to] = operand as unknown[];
      return joinClauses(not ? 'OR' : 'AND', [
        compare(path, 'moreThanOrEqual', from, not),
        compare(path, 'lessThanOrEqual', to, not),
      ]);
    }
    case 'and':
    case 'or': {
      const parts = (operand as unknown[]).map((part) => testOf(path, part, not, depth + 1));
      if (parts.length === 0) throw new AccessRuleError('And() and Or() need an operator.');
      return joinClauses((type === 'and') !== not ? 'AND' : 'OR', parts);
    }
    case 'like':
    case 'ilike':
      return present(path, likeOf(path, operand, type === 'ilike'), not);
    case 'jsonContains':
      return present(path, jsonContainsOf(path, operand), not);
    default:
      return compare(path, type, operand, not);
  }
}

/** As in SQL, neither the test nor its opposite holds for NULL. */
function present(path: Path, test: Expression, not: boolean): Clause {
  const opposite = (): Expression =>
    new CompositeExpression('AND', [new NullComparison(path, true), new Negation(test)]);
  return { expression: not ? opposite() : test, holdsForNulls: false };
}

function compare(path: Path, type: string, operand: unknown, not: boolean): Clause {
  const operator = COMPARISONS.get(type)?.[+not];
  if (!operator) {
    throw new AccessRuleError(
      `The operator "${type}" is not supported. Use Equal, LessThan, LessThanOrEqual, MoreThan, ` +
        'MoreThanOrEqual, Between, In, Any, IsNull, Like, ILike, JsonContains, Not, And or Or, ' +
        'or a Comparison with CONTAINS.',
    );
  }
  if (operand === null) throw new AccessRuleError('The value is null. Use IsNull().');
  if ([operand].flat().some(isFindOperator)) {
    throw new AccessRuleError('Only Not, And and Or take other operators. Pass plain values.');
  }
  if (isExpression(operand) && (operand.kind === 'Now' || operand.kind === 'Previous')) {
    return { expression: new Comparison(path, operator, operand), holdsForNulls: false };
  }
  const value = new Value(operand);
  return {
    expression: new Comparison(path, operator, value),
    holdsForNulls: operator === 'NIN' && (value.value as unknown[]).length === 0,
  };
}

/** By TypeORM's own mark, which another copy of it shares and parsed JSON cannot have. */
function isFindOperator(value: unknown): value is FindOperator<unknown> {
  const mark = (value as { '@instanceof'?: unknown } | undefined)?.['@instanceof'];
  return mark === Symbol.for('FindOperator') || mark === Symbol.for('EqualOperator');
}
