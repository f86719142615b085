import type { DataSource } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { PARAMETER_PREFIX } from '../../conditions/parameters.js';
import type { Protection } from '../../conditions/protection.js';
import { fragmentAt } from '../../../sql/scanner/syntax.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import type { Plan } from './plan.js';

type Values = Record<string, unknown>;

/** Values of SQL handed out that one request remembers. */
const MAX_REMEMBERED = 1_000;

/**
 * Drivers fill placeholders in by position. One too many or too few in the caller's text would
 * shift the caller's values into a rule's condition or into a place where they are read as SQL, so
 * such text is refused.
 */
export function assertValuesStayInPlace(
  { sql, scan }: Plan,
  values: Values,
  catalog: Catalog,
  isComplete: boolean,
): void {
  const { named, quoted, positional, quotedPositional } = scan.placeholders;
  const stray =
    positional ??
    (quotedPositional && fillsInsideQuotes(catalog.dataSource) ? quotedPositional : undefined);
  if (stray !== undefined) {
    throw new AccessRuleError(
      `Cannot protect SQL with a placeholder of the driver's own: «${fragmentAt(sql, stray)}». ` +
        'Use a :name parameter.',
    );
  }
  for (const name of quoted) {
    if (!Object.hasOwn(values, name)) continue;
    throw new AccessRuleError(
      `The parameter :${name} stands inside quotes or a comment, where TypeORM replaces it too. ` +
        'Move it out.',
    );
  }
  if (catalog.dialect.syntax === 'mysql') {
    const raw = named.find((name) => isRawSql(values[name]));
    if (raw !== undefined) {
      throw new AccessRuleError(
        `The parameter :${raw} is SQL, which the driver would add after the rules are applied. ` +
          'Write it into the query.',
      );
    }
  }
  // To SQLite a :name that is left over is a placeholder of its own.
  if (catalog.dialect.syntax !== 'sqlite' || !isComplete) return;
  for (const name of named) {
    if (Object.hasOwn(values, name) || name.startsWith(PARAMETER_PREFIX)) continue;
    throw new AccessRuleError(`The parameter :${name} has no value. Set it with setParameter().`);
  }
}

/**
 * Keeps the values of SQL that `getQuery()` hands out. A caller who set no parameters has no
 * reason to copy any when embedding that SQL in another protected query.
 */
export function remember(protection: Protection, values: Values): void {
  const memory = memoryOf(protection);
  for (const name in values) memory.set(name, values[name]);
  if (memory.size <= 2 * MAX_REMEMBERED) return;
  const recent = [...memory].slice(-MAX_REMEMBERED);
  memory.clear();
  for (const [name, value] of recent) memory.set(name, value);
}

export function recall({ scan }: Plan, protection: Protection, given: Values, into: Values): void {
  for (const name of scan.placeholders.named) {
    if (!name.startsWith(PARAMETER_PREFIX) || Object.hasOwn(given, name)) continue;
    const memory = memoryOf(protection);
    if (!memory.has(name)) {
      throw new AccessRuleError(
        "The SQL of another protected builder is embedded without that builder's values. " +
          'Add setParameters(other.getParameters()).',
      );
    }
    into[name] = memory.get(name);
  }
}

/** What `mysql.raw()` makes. */
function isRawSql(value: unknown): boolean {
  if (Array.isArray(value)) return value.some(isRawSql);
  return typeof (value as { toSqlString?: unknown } | null)?.toSqlString === 'function';
}

function memoryOf({ scope }: Protection): Map<string, unknown> {
  return scope.task.memoize(memoryOf, () => new Map<string, unknown>());
}

// Older MySQL drivers take any question mark for a placeholder.
function fillsInsideQuotes({ driver }: DataSource): boolean {
  const { mysql } = driver as { mysql?: { format(sql: string, values: unknown[]): string } };
  const probe = '\'?\' "?" `?` /* ? */ # ?\n-- ?\n';
  return !!mysql && mysql.format(probe, [1]) !== probe;
}
