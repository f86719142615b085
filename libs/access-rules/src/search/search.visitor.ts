import { AccessRuleError } from '../errors/access-rule.error.js';
import type { Comparison } from '../expression/comparison.js';
import type { Expression } from '../expression/expression.js';
import { Visitor } from '../expression/visitor.js';

/** A value in an index. A whole number is a `number`, or beyond 2^53 its digits. */
export type SearchValue = string | number | boolean;

/**
 * A visitor for what `SearchResolver` gives: constants, AND, OR and three tests of an index field.
 * None of the tests may match a document that lacks the field.
 */
export abstract class SearchVisitor<T> extends Visitor<T> {
  /** The field, or a member of a `list` field, is one of the values. There is at least one. */
  protected abstract anyOf(field: string, values: readonly SearchValue[]): T;
  /** The field has a value, and it is none of these. Never asked of a `list` field. */
  protected abstract noneOf(field: string, values: readonly SearchValue[]): T;
  /** Asked only of a `number` field. */
  protected abstract range(field: string, operator: '<' | '<=' | '>' | '>=', bound: number): T;

  walkComparison(comparison: Comparison): T {
    const { left, operator, right } = comparison;
    if (left.kind !== 'Path' || right.kind !== 'Value') throw unresolved(comparison);
    if (operator === '=' || operator === '<>') throw unresolved(comparison);
    const { value } = right;
    if (operator === 'IN' || operator === 'NIN' || operator === 'CONTAINS') {
      if (!Array.isArray(value) || value.length === 0) throw unresolved(comparison);
      return operator === 'NIN' ? this.noneOf(left.field, value) : this.anyOf(left.field, value);
    }
    if (typeof value !== 'number') throw unresolved(comparison);
    return this.range(left.field, operator, value);
  }

  walkAssociation(expression: Expression): T {
    throw unresolved(expression);
  }

  walkExists(expression: Expression): T {
    throw unresolved(expression);
  }

  walkNullComparison(expression: Expression): T {
    throw unresolved(expression);
  }

  walkPath(expression: Expression): T {
    throw unresolved(expression);
  }

  walkSubquery(expression: Expression): T {
    throw unresolved(expression);
  }

  walkValue(expression: Expression): T {
    throw unresolved(expression);
  }
}

function unresolved({ kind }: Expression): AccessRuleError {
  return new AccessRuleError(
    `A search engine cannot decide this ${kind}. Visit what SearchResolver.resolve() gives.`,
  );
}
