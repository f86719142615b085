import { AccessDenied } from '../expression/access-denied.js';
import { AccessGranted } from '../expression/access-granted.js';
import { CompositeExpression } from '../expression/composite-expression.js';
import type { Expression } from '../expression/expression.js';
import { Negation } from '../expression/negation.js';

export const ALWAYS: Expression = new AccessGranted();
export const NEVER: Expression = new AccessDenied();

export function all(parts: readonly Expression[]): Expression {
  return join('AND', parts, ALWAYS, NEVER);
}

export function any(parts: readonly Expression[]): Expression {
  return join('OR', parts, NEVER, ALWAYS);
}

export function not(part: Expression): Expression {
  if (part instanceof Negation) return part.expression;
  return part === ALWAYS ? NEVER : part === NEVER ? ALWAYS : new Negation(part);
}

function join(
  type: 'AND' | 'OR',
  given: readonly Expression[],
  neutral: Expression,
  decisive: Expression,
): Expression {
  if (given.includes(decisive)) return decisive;
  const parts = given.filter((part) => part !== neutral);
  return parts.length > 1 ? new CompositeExpression(type, parts) : (parts[0] ?? neutral);
}
