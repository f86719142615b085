import type { DataSource } from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import { findPlaceholders, type Placeholder, withNames } from '../../sql/placeholders.js';
import { NONCE } from '../../sql/scanner/marks.js';
import { fragmentAt } from '../../sql/scanner/syntax.js';
import { tokenize } from '../../sql/scanner/tokenizer.js';
import { TextCache } from '../../sql/text-cache.js';
import { PARAMETER_PREFIX } from '../conditions/parameters.js';
import type { Catalog } from '../conditions/sql/catalog.js';
import { toDriverSql } from '../internals/builder.js';
import type { RawStatement } from '../read/interceptor.js';
import { type Plan, planOf } from '../read/walker/plan.js';

/** What follows from the text of a statement that was written for the driver. */
export type RawSql =
  | {
      readonly kind: 'read' | 'write';
      /** Of the text with a `:name` for each placeholder. */
      readonly plan: Plan;
      readonly placeholders: readonly Placeholder[];
    }
  | { readonly kind: 'unreadable'; readonly error?: AccessRuleError };

/** Characters of SQL that one data source keeps. */
const CACHE_SIZE = 1_000_000;

/** Transactions and settings. Their keywords, such as SESSION and ROLE, are often tables' names. */
const CONTROL =
  /^\s*(?:BEGIN|START|COMMIT|END|ROLLBACK|SAVEPOINT|RELEASE|SET|RESET)\b[^;(@]*;?\s*$/i;

/** How TypeORM asks SQLite about a table's columns and keys. */
const DESCRIPTION =
  /^\s*PRAGMA\s+(?:"?\w+"?\.)?(?:table_x?info|index_x?info|index_list|foreign_key_list)\s*\([^;()]*\)\s*;?\s*$/i;

const caches = new WeakMap<Catalog, TextCache<RawSql>>();

/** Whether a statement can read and change no row. */
export function isControl(sql: string): boolean {
  if (DESCRIPTION.test(sql)) return true;
  return CONTROL.test(sql) && !/\b(?:FOR|FROM|SELECT)\b|\/\*/i.test(sql);
}

export function readRawSql(sql: string, catalog: Catalog): RawSql {
  let cache = caches.get(catalog);
  if (!cache) caches.set(catalog, (cache = new TextCache(CACHE_SIZE)));
  return cache.get(sql) ?? cache.set(sql, read(sql, catalog));
}

function read(sql: string, catalog: Catalog): RawSql {
  const { syntax } = catalog.dialect;
  try {
    const placeholders = findPlaceholders(sql, syntax, (name) => name.includes(PARAMETER_PREFIX));
    const plan = planOf(withNames(sql, placeholders, nameOf), catalog);
    const { statement, unplaced, tables } = plan.scan;
    // Where the scanner gives up it reports each name, but a statement may have none.
    const { tokens } = tokenize(plan.sql, syntax);
    const isSingle = tokens.slice(0, -2).every(({ key }) => key !== ';');
    const isSelect = ['SELECT', 'WITH', 'VALUES', '('].includes(tokens[0]!.key);
    const isRead = tables.length > 0 || (isSelect && unplaced.length === 0);
    if (!isSingle || !isRead) return { kind: 'unreadable' };
    return { kind: statement === 'select' ? 'read' : 'write', plan, placeholders };
  } catch (error) {
    if (error instanceof AccessRuleError) return { kind: 'unreadable', error };
    throw error;
  }
}

function nameOf({ key }: Placeholder): string {
  return `raw${NONCE.slice(0, 6)}_${key}`;
}

/** Keeps a caller's value from TypeORM, which converts those of a builder but not of raw SQL. */
class Given {
  constructor(readonly value: unknown) {}
}

/** The caller's values by the names that `readRawSql` gave their placeholders. */
export function namedValues(
  [sql, values]: RawStatement,
  placeholders: readonly Placeholder[],
): Record<string, unknown> {
  const isListed = Array.isArray(values) || placeholders.some(({ key }) => typeof key === 'number');
  const all = (
    isListed && !Array.isArray(values) ? [values] : (values ?? [])
  ) as ArrayLike<unknown>;
  const named: Record<string, unknown> = {};
  for (const placeholder of placeholders) {
    const { key, start } = placeholder;
    if (
      values === undefined ||
      (isListed ? !(Number(key) < all.length) : !Object.hasOwn(all, key))
    ) {
      throw new AccessRuleError(`A placeholder has no value: «${fragmentAt(sql, start)}».`);
    }
    named[nameOf(placeholder)] = new Given(all[key as number]);
  }
  return named;
}

/** Back to the driver's placeholders, the rules' among them. */
export function toDriverStatement(
  dataSource: DataSource,
  sql: string,
  values: Record<string, unknown>,
): [sql: string, values: unknown[]] {
  const [text, list] = toDriverSql(dataSource, sql, values);
  return [text, list.map((value) => (value instanceof Given ? value.value : value))];
}

/** MySQL's driver writes SQL for `??` and for the values of `mysql.raw()`. That is done first. */
export function withDriversSql(statement: RawStatement, { driver }: DataSource): RawStatement {
  const [sql, values] = statement;
  const { mysql } = driver as { mysql?: { format(...args: unknown[]): string } };
  if (!mysql || !values || (!sql.includes('??') && !holdsSql(values))) return statement;
  const { timezone, extra } = driver.options as {
    timezone?: string;
    extra?: { timezone?: string };
  };
  return [mysql.format(sql, values, false, extra?.timezone ?? timezone), undefined];
}

function holdsSql(value: unknown, depth = 0): boolean {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return false;
  if (typeof (value as { toSqlString?: unknown }).toSqlString === 'function') return true;
  const inner =
    value instanceof Set || value instanceof Map ? [...value.values()] : Object.values(value);
  return depth < 8 && inner.some((one) => holdsSql(one, depth + 1));
}
