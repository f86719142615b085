import { AccessRuleError } from '../errors/access-rule.error.js';
import { type AnyOperator, isTextOperator } from './comparison.js';
import { equalsIgnoringCase } from './letter-case.js';

type Scalar = string | number | bigint | boolean;

/** Decides a comparison of two values, which have no column to lend them a type. */
export function compareValues(left: unknown, operator: AnyOperator, right: unknown): boolean {
  if (operator === 'IN' || operator === 'NIN') {
    return (right as unknown[]).some((item) => order(left, item) === 0) === (operator === 'IN');
  }
  if (operator === 'CONTAINS') {
    if (Array.isArray(left)) return [right].flat().some((item) => compareValues(item, 'IN', left));
    if (typeof left === 'string' && typeof right === 'string') return left.includes(right);
    throw mismatch(left, right);
  }
  if (isTextOperator(operator)) {
    if (typeof left !== 'string' || typeof right !== 'string') throw mismatch(left, right);
    if (operator === 'EQ_IGNORE_CASE') return equalsIgnoringCase(left, right);
    return operator === 'STARTS_WITH' ? left.startsWith(right) : left.endsWith(right);
  }
  const sign = order(left, right);
  if (operator === '<>') return sign !== 0;
  return operator.includes(sign === 0 ? '=' : sign < 0 ? '<' : '>');
}

function order(left: unknown, right: unknown): number {
  if (left instanceof Date && right instanceof Date) return left.getTime() - right.getTime();
  const isComparable =
    typeof left === typeof right ? typeof left !== 'object' : isNumeric(left) && isNumeric(right);
  if (!isComparable) throw mismatch(left, right);
  const [a, b] = typeof left === typeof right ? [left, right] : [toNumber(left), toNumber(right)];
  return +((a as Scalar) > (b as Scalar)) - +((a as Scalar) < (b as Scalar));
}

// Left to itself JavaScript rounds long digits, and finds '1.5' neither above nor below any bigint.
function toNumber(value: unknown): unknown {
  if (typeof value !== 'string') return value;
  return value.includes('.') ? Number(value) : BigInt(value);
}

function isNumeric(value: unknown): boolean {
  if (typeof value === 'string') return /^-?\d+(\.\d+)?$/.test(value);
  return typeof value === 'number' || typeof value === 'bigint';
}

function mismatch(left: unknown, right: unknown): AccessRuleError {
  return new AccessRuleError(
    `Cannot compare two values of types ${typeof left} and ${typeof right}. ` +
      'If one of them names a field, wrap it in a Path.',
  );
}
