import { AccessRuleError } from '../errors/access-rule.error.js';
import { type Expression, ExpressionNode, isExpression, isOperand } from './expression.js';
import type { Now } from './now.js';
import type { Path } from './path.js';
import type { Previous } from './previous.js';
import type { Subquery } from './subquery.js';
import { Value } from './value.js';

const TEXT_OPERATORS = ['STARTS_WITH', 'ENDS_WITH', 'EQ_IGNORE_CASE'] as const;
const OPERATORS = [
  '=',
  '<>',
  '<',
  '<=',
  '>',
  '>=',
  'IN',
  'NIN',
  'CONTAINS',
  ...TEXT_OPERATORS,
] as const;

export type AnyOperator = (typeof OPERATORS)[number];
export type ComparisonOperator = '=' | '<>' | '<' | '<=' | '>' | '>=' | 'IN' | 'NIN' | 'CONTAINS';
export type TextOperator = 'STARTS_WITH' | 'ENDS_WITH' | 'EQ_IGNORE_CASE';

/** A `Comparison` as `Visitor.walkTextComparison` gets it. */
export interface TextComparison extends Omit<Comparison, 'operator'> {
  readonly operator: TextOperator;
}

export type Operand = Path | Value | Now | Previous;

export function isTextOperator(operator: AnyOperator): operator is TextOperator {
  return TEXT_OPERATORS.includes(operator as TextOperator);
}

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
  /** Literal and case-sensitive. */
  static readonly STARTS_WITH = 'STARTS_WITH';
  /** Literal and case-sensitive. */
  static readonly ENDS_WITH = 'ENDS_WITH';
  /** Literal equality without regard to letter case. */
  static readonly EQ_IGNORE_CASE = 'EQ_IGNORE_CASE';

  readonly kind = 'Comparison';
  // The types are those that every visitor must know. A comparison with a text operator, `Now` or
  // `Previous` reaches only a visitor that has the method for it.
  readonly operator: ComparisonOperator;
  readonly left: Path | Value;
  readonly right: Path | Value | Subquery;

  constructor(left: unknown, operator: ComparisonOperator | TextOperator, right: unknown) {
    super();
    if (!OPERATORS.includes(operator)) {
      throw new AccessRuleError(
        `Unknown operator "${String(operator)}". Use one of ${OPERATORS.join(' ')}.`,
      );
    }
    const first = toOperand(left, right);
    const second = toOperand(right, left);
    if (!isOperand(first)) {
      throw new AccessRuleError(`A ${first.kind} cannot stand left of ${operator}. Use a Path.`);
    }
    this.operator = operator as ComparisonOperator;
    this.left = first as Path | Value;
    this.right = second as Path | Value | Subquery;
    assertRightFits(operator, this.right);
    if ((first.kind === 'Now' || second.kind === 'Now') && !/^[<=>]+$/.test(operator)) {
      throw new AccessRuleError(`Now cannot stand beside ${operator}. Use one of = <> < <= > >=.`);
    }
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

function assertRightFits(operator: AnyOperator, right: Path | Value | Subquery): void {
  if (operator === 'IN' || operator === 'NIN') {
    if (right.kind === 'Value' && Array.isArray(right.value)) return;
    if (right.kind === 'Subquery' && right.select !== undefined) return;
    throw new AccessRuleError(
      `${operator} needs a list, or a Subquery with a field to select, on its right.`,
    );
  }
  const { kind } = right;
  if (!isOperand(right)) {
    throw new AccessRuleError(
      `A ${kind} cannot stand right of ${operator}. Use a Path or a value.`,
    );
  }
}
