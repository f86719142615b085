import { AccessRuleError } from '../errors/access-rule.error.js';
import { type Expression, ExpressionNode, isExpression } from './expression.js';
import type { Path } from './path.js';
import type { Subquery } from './subquery.js';
import { Value } from './value.js';

const OPERATORS = ['=', '<>', '<', '<=', '>', '>=', 'IN', 'NIN', 'CONTAINS'] as const;

export type ComparisonOperator = (typeof OPERATORS)[number];

/**
 * Compares two operands. One that is no expression becomes a `Value`. As in SQL, a comparison
 * with NULL grants nothing.
 *
 * @example
 * criteria.andExpression(new Comparison(new Path('source'), Comparison.IN, ['call', 'web']));
 */
export class Comparison extends ExpressionNode {
  static readonly EQ = '=';
  static readonly NEQ = '<>';
  static readonly LT = '<';
  static readonly LTE = '<=';
  static readonly GT = '>';
  static readonly GTE = '>=';
  static readonly IN = 'IN';
  static readonly NIN = 'NIN';
  /** A literal, case-sensitive substring of a text column, or any-of on an array column. */
  static readonly CONTAINS = 'CONTAINS';

  readonly kind = 'Comparison';
  readonly left: Path | Value;
  readonly right: Path | Value | Subquery;

  constructor(
    left: unknown,
    readonly operator: ComparisonOperator,
    right: unknown,
  ) {
    super();
    if (!OPERATORS.includes(operator)) {
      throw new AccessRuleError(
        `Unknown operator "${String(operator)}". Use one of ${OPERATORS.join(' ')}.`,
      );
    }
    const first = toOperand(left, right);
    const second = toOperand(right, left);
    if (first.kind !== 'Path' && first.kind !== 'Value') {
      throw new AccessRuleError(`A ${first.kind} cannot stand left of ${operator}. Use a Path.`);
    }
    this.left = first as Path | Value;
    this.right = second as Path | Value | Subquery;
    assertRightFits(operator, this.right);
    Object.freeze(this);
  }
}

function toOperand(operand: unknown, other: unknown): Expression {
  if (isExpression(operand)) return operand;
  try {
    return new Value(operand);
  } catch (error) {
    if (error instanceof AccessRuleError && isExpression(other) && other.kind === 'Path') {
      throw new AccessRuleError(`Comparison on "${(other as Path).field}": ${error.message}`);
    }
    throw error;
  }
}

function assertRightFits(operator: ComparisonOperator, right: Path | Value | Subquery): void {
  if (operator === 'IN' || operator === 'NIN') {
    if (right.kind === 'Value' && Array.isArray(right.value)) return;
    if (right.kind === 'Subquery' && right.select !== undefined) return;
    throw new AccessRuleError(
      `${operator} needs a list, or a Subquery with a field to select, on its right.`,
    );
  }
  const { kind } = right;
  if (kind !== 'Path' && kind !== 'Value') {
    throw new AccessRuleError(
      `A ${kind} cannot stand right of ${operator}. Use a Path or a value.`,
    );
  }
}
