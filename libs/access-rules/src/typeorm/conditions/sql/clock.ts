import { isDate } from 'node:util/types';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import type { Now } from '../../../expression/now.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import type { Catalog } from './catalog.js';
import { kindOf } from './column-kind.js';
import { nameOfColumn } from './column-value.js';
import type { Binder } from './comparisons.js';

/** `Now` as the column would hold it. */
export function nowFor(
  column: ColumnMetadata,
  { seconds }: Now,
  { catalog, bind }: Binder,
): string {
  if (kindOf(column, catalog.dataSource.driver) !== 'date') {
    throw new AccessRuleError(`Now needs a date column, which ${nameOfColumn(column)} is not.`);
  }
  const clock = { offset: offsetOf(column, seconds, catalog), isDay: column.type === 'date' };
  return catalog.dialect.now(seconds, clock, bind);
}

export function nowInUtc({ seconds }: Now, { catalog, bind }: Binder): string {
  return catalog.dialect.now(seconds, { offset: 0, isDay: false }, bind);
}

/** A value in the form of `nowInUtc`. */
export function momentInUtc(value: unknown, { bind }: Binder): string {
  if (isDate(value)) return bind(value.toISOString().replace('T', ' ').slice(0, -1));
  throw new AccessRuleError('Now can be compared with a Date or with a Path to a date column.');
}

/**
 * Most date columns hold a clock's reading and no zone. The database fills one by its session's
 * clock, and the driver writes a `Date` by the app's.
 */
function offsetOf(column: ColumnMetadata, seconds: number, catalog: Catalog): number | undefined {
  const { driver, options } = catalog.dataSource;
  const isFilledByDatabase =
    column.isCreateDate ||
    column.isUpdateDate ||
    column.isDeleteDate ||
    typeof column.default === 'function' ||
    !!column.onUpdate;
  if (isFilledByDatabase || /with time zone/.test(driver.normalizeType(column))) return undefined;
  const local = -new Date(Date.now() + 1000 * seconds).getTimezoneOffset();
  if (column.type === 'date') return column.utc ? 0 : local;
  const { timezone, extra } = options as { timezone?: string; extra?: { timezone?: string } };
  const zone = extra?.timezone ?? timezone;
  if (catalog.dialect.keepsTimeInUtc || zone === 'Z') return 0;
  const [, sign, hours, minutes] = /^([+ -])(\d\d):?(\d\d)$/.exec(zone ?? '') ?? [];
  return sign ? (sign === '-' ? -1 : 1) * (60 * Number(hours) + Number(minutes)) : local;
}
