import { AccessRuleError } from '../../errors/access-rule.error.js';
import { NONCE, STAMP } from '../../sql/scanner/marks.js';
import { lastingName } from '../conditions/parameters.js';
import type { Protection } from '../conditions/protection.js';

// SQL that a protected builder hands out may come back to its data source inside another query.

const STAMP_END = `/*protected-end-${NONCE}*/`;

const MARKS = new RegExp(`/\\*[a-z-]+${NONCE}\\*/`, 'g');

/** No database accepts this word, so SQL that lacks its conditions cannot run by mistake. */
const PENDING = 'RULES_PENDING_USE_AclHelper_prepare';

type Values = Record<string, unknown>;

/** Gives the protected SQL and all of its values. Throws `PendingRules` while it cannot. */
type Completion = () => [sql: string, values: Values];

/** Marks the SQL of a protected select. */
export function stamped(sql: string): string {
  return within(sql, STAMP, STAMP_END);
}

/** Whether the statement is one protected select, with nothing added. */
export function isStampedWhole(sql: string): boolean {
  return sql.startsWith(STAMP) && sql.indexOf(STAMP_END) === sql.length - STAMP_END.length;
}

/**
 * The scanner takes a stamp to hold for the rest of its brackets. This removes those for which that
 * is not so, as the caller has added to the select.
 */
export function withSoundStamps(sql: string): string {
  if (!sql.includes(STAMP)) return sql;
  const parts = sql.split(new RegExp(`(/\\*protected-(?:end-)?${NONCE}\\*/)`));
  const open: number[] = [];
  for (let index = 1; index < parts.length; index += 2) {
    if (parts[index] === STAMP) open.push(index);
    else {
      const start = open.pop();
      const after = parts[index + 1]!.trim();
      const isClosed = after.startsWith(')') || (after === '' && index + 2 === parts.length);
      if (start !== undefined && !isClosed) parts[start] = ' ';
    }
  }
  for (const start of open) parts[start] = ' ';
  return parts.join('');
}

/** Marks hold the process's secret, which must reach no log, error or explanation. */
export function withoutMarks(sql: string): string {
  return sql.includes(NONCE) ? sql.replace(MARKS, ' ').trim() : sql;
}

/** Stands for SQL whose rules have yet to answer, until a protected query takes it in. */
export function deferred(sql: string, protection: Protection, complete: Completion): string {
  const text = within(sql, `${PENDING} /*${lastingName()}*/ `, '');
  completionsOf(protection).set(text, complete);
  return text;
}

/** Replaces what `deferred` gave, and adds its values to those that are missing from `values`. */
export function completed(sql: string, protection: Protection, values: Values): string {
  if (!sql.includes(PENDING)) return sql;
  let result = sql;
  for (const [text, complete] of [...completionsOf(protection)].reverse()) {
    if (!result.includes(text)) continue;
    const [protectedText, own] = complete();
    result = result.replaceAll(text, () => protectedText);
    for (const name in own) if (!Object.hasOwn(values, name)) values[name] = own[name];
  }
  if (!result.includes(PENDING)) return result;
  throw new AccessRuleError(
    'The SQL of a builder with an asynchronous rule was changed, names an alias of the outer query, ' +
      'or comes from another request. ' +
      'Await AclHelper.prepare(builder) before getQuery().',
  );
}

function completionsOf({ scope }: Protection): Map<string, Completion> {
  return scope.task.memoize(completionsOf, () => new Map<string, Completion>());
}

/** Inside the brackets of a `subQuery()`. */
function within(sql: string, before: string, after: string): string {
  return sql.startsWith('(') && sql.endsWith(')')
    ? `(${before}${sql.slice(1, -1)}${after})`
    : `${before}${sql}${after}`;
}
