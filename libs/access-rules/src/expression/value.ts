import { isDate, isSet } from 'node:util/types';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { ExpressionNode, isExpression } from './expression.js';
import { MAX_LIST_LENGTH } from './limits.js';

/** A value or a list of values. It is bound as a parameter, through the column's transformer. */
export class Value extends ExpressionNode {
  readonly kind = 'Value';
  readonly value: unknown;

  constructor(value: unknown) {
    super();
    this.value = Array.isArray(value) || isSet(value) ? copyList(value) : checked(value);
    Object.freeze(this);
  }
}

function copyList(values: unknown[] | Set<unknown>): readonly unknown[] {
  const length = Array.isArray(values) ? values.length : values.size;
  if (length > MAX_LIST_LENGTH) {
    throw new AccessRuleError(
      `A list of ${length} values is over the limit of ${MAX_LIST_LENGTH}. Use a Subquery.`,
    );
  }
  const list = [...values];
  for (let index = 0; index < length; index++) {
    const value = checked(list[index]);
    if (typeof value === 'object') list[index] = value;
  }
  return Object.freeze(list);
}

function checked(value: unknown): unknown {
  if (value === undefined || value === null) {
    throw new AccessRuleError(
      `A value is ${value}. Use NullComparison to test for NULL, and AccessDenied where the user ` +
        'or one of its properties is missing.',
    );
  }
  if (typeof value === 'number' && !Number.isFinite(value)) {
    throw new AccessRuleError(`A value is ${value}. Pass a finite number.`);
  }
  if (typeof value === 'function' || typeof value === 'symbol' || isExpression(value)) {
    const found = isExpression(value) ? value.kind : typeof value;
    throw new AccessRuleError(`A value cannot be a ${found}. Pass plain data.`);
  }
  if (typeof value !== 'object') return value;
  if ('then' in value && typeof value.then === 'function') {
    throw new AccessRuleError('A value is a promise. Make the rule async and await it.');
  }
  if (!isDate(value)) return value;
  if (Number.isNaN(value.getTime())) throw new AccessRuleError('A value is an invalid Date.');
  return new Date(value);
}
