import { AccessDenied } from '../../../expression/access-denied.js';
import { CompositeExpression } from '../../../expression/composite-expression.js';
import type { Part } from '../../conditions/decisions.js';
import type { Condition, Protection } from '../../conditions/protection.js';
import type { Catalog, SchemaMove } from '../../conditions/sql/catalog.js';
import { isSameQuestion, type Subject } from '../../conditions/subject.js';
import { Slot } from '../../internals/slot.js';
import type { RestrictedColumn } from './restrictions.js';

/** Where a condition is to stand. */
export interface Setting {
  readonly qualifier: string;
  readonly rows?: number;
  readonly move?: SchemaMove;
}

interface Written {
  readonly subject: Subject;
  readonly setting: Setting;
  readonly restricted: RestrictedColumn;
  readonly condition: Condition;
}

const written = new Slot<Protection, Written[]>();

/**
 * The condition under which a column is the user's. Asked again, it gives the same parameter names,
 * so that `getQuery()` and `getParameters()` agree. Columns that are restricted alike share one.
 */
export function fieldCondition(
  protection: Protection,
  catalog: Catalog,
  subject: Subject,
  restricted: RestrictedColumn,
  setting: Setting,
): Condition {
  let known = written.get(protection);
  if (!known) written.set(protection, (known = []));
  const found = known.find(
    (other) =>
      isSameSetting(other.setting, setting) &&
      isSameSubject(other.subject, subject) &&
      (other.restricted.column === restricted.column ||
        (!subject.metadata.discriminatorColumn && isRestrictedAlike(other.restricted, restricted))),
  );
  if (found) return found.condition;
  const { qualifier, rows, move } = setting;
  const part = perRow(restricted.part);
  const condition = protection.compile(catalog, subject, qualifier, { part, rows, move });
  known.push({ subject, setting, restricted, condition });
  return condition;
}

/** As one of two alternatives, a condition is not written in the forms that only an index serves. */
function perRow(part: Part): Part {
  return (decision, subject) => {
    const expression = part(decision, subject);
    return expression && new CompositeExpression('OR', [expression, new AccessDenied()]);
  };
}

function isSameSubject(a: Subject, b: Subject): boolean {
  return isSameQuestion(a, b) && a.alias === b.alias && a.isNarrowed === b.isNarrowed;
}

function isSameSetting(a: Setting, b: Setting): boolean {
  const isSameMove = a.move?.from === b.move?.from && a.move?.to === b.move?.to;
  return a.qualifier === b.qualifier && a.rows === b.rows && isSameMove;
}

function isRestrictedAlike(
  { contributions: a }: RestrictedColumn,
  { contributions: b }: RestrictedColumn,
): boolean {
  return (
    a.length === b.length && a.every(({ expression }, index) => expression === b[index]!.expression)
  );
}
