import { CompositeExpression } from '../../expression/composite-expression.js';
import type { Expression } from '../../expression/expression.js';

/** A translated part of a `where`. */
export interface Clause {
  readonly expression: Expression;
  /** It holds for the row of NULLs that a LEFT JOIN yields where there is no related row. */
  readonly holdsForNulls: boolean;
}

export function joinClauses(type: 'AND' | 'OR', clauses: readonly Clause[]): Clause {
  if (clauses.length === 1) return clauses[0]!;
  const holding = clauses.filter(({ holdsForNulls }) => holdsForNulls).length;
  return {
    expression: new CompositeExpression(
      type,
      clauses.map(({ expression }) => expression),
    ),
    holdsForNulls: type === 'AND' ? holding === clauses.length : holding > 0,
  };
}

export function isPlainObject(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
