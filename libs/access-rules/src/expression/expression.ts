import { AccessRuleError } from '../errors/access-rule.error.js';

export type ExpressionKind =
  | 'AccessDenied'
  | 'AccessGranted'
  | 'Association'
  | 'Comparison'
  | 'CompositeExpression'
  | 'Exists'
  | 'Negation'
  | 'Now'
  | 'NullComparison'
  | 'Path'
  | 'Previous'
  | 'Related'
  | 'Subquery'
  | 'Value'
  | 'WithinTree';

/** A node of a rule's condition. `kind` is the name of its class. */
export interface Expression {
  readonly kind: ExpressionKind;
}

// A symbol, so that parsed JSON cannot pose as an expression; a registered one, so that the ESM
// and CommonJS builds know each other's nodes.
const BRAND = Symbol.for('nestjs-access-rules:expression');

export abstract class ExpressionNode implements Expression {
  abstract readonly kind: ExpressionKind;

  /** @internal */
  get [BRAND](): true {
    return true;
  }
}

export function isExpression(value: unknown): value is Expression {
  if (typeof value !== 'object' || value === null) return false;
  return value instanceof ExpressionNode || BRAND in value;
}

/** Whether it can stand on either side of a `Comparison`. */
export function isOperand({ kind }: Expression): boolean {
  return kind === 'Path' || kind === 'Value' || kind === 'Now' || kind === 'Previous';
}

export function assertCondition(value: unknown, receiver: string): asserts value is Expression {
  if (!isExpression(value)) {
    const found = value === null ? 'null' : typeof value;
    throw new AccessRuleError(
      `${receiver} needs an expression, such as a Comparison, not ${found}.`,
    );
  }
  if (isOperand(value) || value.kind === 'Subquery') {
    throw new AccessRuleError(
      `${receiver} needs a condition, and a ${value.kind} alone is none. ` +
        'Put it in a Comparison, or a Subquery in Exists.',
    );
  }
}

export function assertKind(value: unknown, kind: ExpressionKind, receiver: string): void {
  if (!isExpression(value) || value.kind !== kind) {
    throw new AccessRuleError(`${receiver} needs a ${kind}: pass new ${kind}(...).`);
  }
}

export function assertName(value: unknown, what: string): asserts value is string {
  if (typeof value !== 'string' || value === '') {
    throw new AccessRuleError(`${what} must be a non-empty string, not ${String(value) || "''"}.`);
  }
}

export function assertNot(value: unknown, receiver: string): void {
  if (typeof value !== 'boolean') {
    throw new AccessRuleError(`${receiver} takes true or false for "not", not ${typeof value}.`);
  }
}
