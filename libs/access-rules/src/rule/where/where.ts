import { AccessRuleError } from '../../errors/access-rule.error.js';
import { AccessGranted } from '../../expression/access-granted.js';
import { CompositeExpression } from '../../expression/composite-expression.js';
import type { Expression } from '../../expression/expression.js';
import { MAX_EXPRESSION_DEPTH } from '../../expression/limits.js';
import { Path } from '../../expression/path.js';
import { Related } from '../../expression/related.js';
import { type Clause, isPlainObject, joinClauses } from './clause.js';
import { testOf } from './find-operators.js';
import type { Where } from './where-options.js';

/**
 * An expression from the `where` of TypeORM's find options. It holds for the rows that `find`
 * gives with `withDeleted`. A nested relation is the rule's own lookup: no other rule filters it.
 *
 * @example
 * criteria.andExpression(where<Contact>({ source: 'call', account: { tier: In(['a', 'b']) } }));
 */
export function where<T = unknown>(conditions: NoInfer<Where<T>>): Expression {
  return anyOf(conditions, []).expression;
}

function anyOf(conditions: unknown, trail: readonly string[]): Clause {
  if (trail.length > MAX_EXPRESSION_DEPTH) {
    throw refusal(
      trail.slice(0, 1),
      `It is nested over the limit of ${MAX_EXPRESSION_DEPTH} deep.`,
    );
  }
  const alternatives: unknown[] = Array.isArray(conditions) ? [...conditions] : [conditions];
  if (alternatives.length === 0) throw refusal(trail, `The list is empty. ${SAY_WHICH}`);
  return joinClauses(
    'OR',
    alternatives.map((alternative) => allOf(alternative, trail)),
  );
}

function allOf(conditions: unknown, trail: readonly string[]): Clause {
  if (!isPlainObject(conditions)) {
    throw refusal(trail, "It needs a plain object, such as { source: 'call' }, or a list of them.");
  }
  const entries = Object.entries(conditions);
  if (entries.length === 0) throw refusal(trail, `The object is empty. ${SAY_WHICH}`);
  return joinClauses(
    'AND',
    entries.map(([name, test]) => property(name, test, [...trail, name])),
  );
}

function property(name: string, test: unknown, trail: readonly string[]): Clause {
  const isList = Array.isArray(test) && (test.length === 0 || test.some(isPlainObject));
  if (isList || isPlainObject(test)) return nested(name, anyOf(test, trail));
  try {
    return testOf(new Path(name), test);
  } catch (error) {
    throw error instanceof AccessRuleError ? refusal(trail, error.message) : error;
  }
}

/** `find` left-joins a relation, so a condition that NULLs meet is also met by no related row. */
function nested(name: string, { expression, holdsForNulls }: Clause): Clause {
  const related = new Related(name, expression);
  if (!holdsForNulls) return { expression: related, holdsForNulls };
  const none = new Related(name, new AccessGranted(), true);
  return { expression: new CompositeExpression('OR', [related, none]), holdsForNulls };
}

const SAY_WHICH = 'Give it a condition, or use AccessGranted or AccessDenied.';

function refusal(trail: readonly string[], message: string): AccessRuleError {
  return new AccessRuleError(
    `where()${trail.length ? ` at "${trail.join('.')}"` : ''}: ${message}`,
  );
}
