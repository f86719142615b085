import { AccessRuleError } from '../../errors/access-rule.error.js';
import { Comparison } from '../../expression/comparison.js';
import { CompositeExpression } from '../../expression/composite-expression.js';
import type { Expression } from '../../expression/expression.js';
import { MAX_EXPRESSION_DEPTH } from '../../expression/limits.js';
import { Path } from '../../expression/path.js';
import { isPlainObject } from './clause.js';

/** A literal text, in which a backslash escapes, with or without a `%` at each end. */
const PATTERN = /^(%?)((?:[^\\%_]|\\[^])*)(%?)$/;

/** `Like` and `ILike`, as far as they say that a text starts with, ends with, holds or is another. */
export function likeOf(path: Path, pattern: unknown, ignoresCase: boolean): Expression {
  const [, start, escaped, end] = (typeof pattern === 'string' && PATTERN.exec(pattern)) || [];
  const text = escaped?.replace(/\\([^])/g, '$1');
  if (text !== undefined && ignoresCase && !start && !end) {
    return new Comparison(path, 'EQ_IGNORE_CASE', text);
  }
  if (text !== undefined && !ignoresCase && (start || end)) {
    return new Comparison(
      path,
      start && end ? 'CONTAINS' : end ? 'STARTS_WITH' : 'ENDS_WITH',
      text,
    );
  }
  throw new AccessRuleError(
    `${ignoresCase ? 'ILike takes a text with no wildcard' : "Like takes 'text%', '%text' or '%text%'"}. ` +
      'Put a backslash before any other %, _ or backslash. For text from a user, use a Comparison ' +
      'with STARTS_WITH, ENDS_WITH, CONTAINS or EQ_IGNORE_CASE, which has no wildcards.',
  );
}

/** `JsonContains` of an object whose leaves are strings, numbers or booleans. */
export function jsonContainsOf(path: Path, wanted: unknown, depth = 0): Expression {
  if (depth > 0 && ['string', 'number', 'boolean'].includes(typeof wanted)) {
    return new Comparison(path, '=', wanted);
  }
  const entries = isPlainObject(wanted) ? Object.entries(wanted) : [];
  const hasDot = entries.some(([key]) => key.includes('.'));
  if (entries.length === 0 || hasDot || depth > MAX_EXPRESSION_DEPTH) {
    throw new AccessRuleError(
      'JsonContains takes an object that leads to strings, numbers or booleans, by keys with no dot.',
    );
  }
  return new CompositeExpression(
    'AND',
    entries.map(([key, value]) =>
      jsonContainsOf(new Path(`${path.field}.${key}`), value, depth + 1),
    ),
  );
}
