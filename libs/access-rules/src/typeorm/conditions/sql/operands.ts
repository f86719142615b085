import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { compareValues } from '../../../expression/compare-values.js';
import type { AnyOperator } from '../../../expression/comparison.js';
import type { Now } from '../../../expression/now.js';
import type { Value } from '../../../expression/value.js';
import { FALSE, TRUE } from '../../../sql/condition.js';
import type { JsonValue } from '../../../sql/dialects/values/value-dialect.js';
import { momentInUtc, nowFor, nowInUtc } from './clock.js';
import {
  type Binder,
  compareSql,
  compareValueFirst,
  compareWithValue,
  type Field,
  MIRRORED,
} from './comparisons.js';
import { isEqual } from './selection.js';
import { compareJsonWithValue, compareTyped, type Typed, typedField, typedValue } from './json.js';

/** A side of a comparison whose paths have been looked up. A subquery's select is a `Field` too. */
export type Side =
  | Value
  | Now
  | { readonly kind: 'Field'; readonly field: Field }
  | { readonly kind: 'Json'; readonly json: JsonValue };

export function compareSides(
  left: Side,
  operator: AnyOperator,
  right: Side,
  binder: Binder,
): string {
  if (right.kind === 'Now') return compareWithNow(left, operator, right, binder);
  if (left.kind === 'Now') return compareSides(right, MIRRORED[operator]!, left, binder);
  if (left.kind === 'Json' && right.kind === 'Value') {
    return compareJsonWithValue(left.json, operator, right.value, binder);
  }
  if (left.kind === 'Json' || right.kind === 'Json') {
    if (operator === 'IN' || operator === 'NIN') {
      throw new AccessRuleError(`${operator} on a value in JSON needs a list, not a Subquery.`);
    }
    return compareTyped(typed(left, binder), operator, typed(right, binder), binder);
  }
  if (right.kind === 'Value') {
    if (left.kind === 'Field') return compareWithValue(left.field, operator, right.value, binder);
    return compareValues(left.value, operator, right.value) ? TRUE : FALSE;
  }
  if (left.kind === 'Value' && operator === 'EQ_IGNORE_CASE')
    return compareSides(right, operator, left, binder);
  if (left.kind === 'Value') return compareValueFirst(left.value, operator, right.field, binder);
  if (operator === '=' && isKeyPair(left.field, right.field))
    return isEqual(left.field, right.field, binder.catalog);
  const fields = [left.field, right.field];
  return compareSql(left.field.sql, operator, right.field.sql, fields, binder.catalog);
}

function compareWithNow(side: Side, operator: string, now: Now, binder: Binder): string {
  if (side.kind === 'Field') {
    return `${side.field.sql} ${operator} ${nowFor(side.field.column, now, binder)}`;
  }
  const moment =
    side.kind === 'Now'
      ? nowInUtc(side, binder)
      : momentInUtc(side.kind === 'Value' && side.value, binder);
  return `${moment} ${operator} ${nowInUtc(now, binder)}`;
}

function typed(side: Exclude<Side, Now>, binder: Binder): Typed {
  if (side.kind === 'Json') return side.json;
  return side.kind === 'Field' ? typedField(side.field, binder) : typedValue(side.value, binder);
}

/** A plain column may hold an id in another type than the key that it stands for. */
function isKeyPair(...fields: Field[]): boolean {
  return fields.some(({ column }) => column.isPrimary);
}
