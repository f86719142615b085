import { isDate } from 'node:util/types';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { viewOf } from '../../internals/builder.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import type { Catalog } from './catalog.js';
import { type ColumnKind, integerBitsOf, kindOf } from './column-kind.js';

type Converter = (value: unknown, column: ColumnMetadata, catalog: Catalog) => unknown;

const UUID = /^\{?([\da-f]{4}-?){7}[\da-f]{4}\}?$/i;

// Each converter returns undefined for a value that does not fit. Left to themselves the databases
// guess: to MySQL '7 or so' equals 7, and 0 equals every text.
const CONVERTERS: Record<ColumnKind, Converter> = {
  number(value, column, { dialect, dataSource }) {
    if (isRounded(value) && integerBitsOf(column, dataSource.driver)) {
      throw new AccessRuleError(
        `${nameOfColumn(column)} cannot be compared with a number beyond 2^53, which may have ` +
          'lost digits. Pass it as a string or a bigint.',
      );
    }
    if (typeof value === 'number') return Number.isFinite(value) ? value : undefined;
    if (typeof value === 'boolean') return +value;
    if (typeof value !== 'string' && typeof value !== 'bigint') return undefined;
    const text = String(value);
    if (!/^[+-]?\d+$/.test(text)) return /^[+-]?\d*\.\d+$/.test(text) ? text : undefined;
    return Number.isSafeInteger(Number(text)) ? Number(text) : dialect.bigInteger(text);
  },
  boolean(value, _column, { dialect }) {
    if (typeof value !== 'boolean' && value !== 0 && value !== 1) return undefined;
    return dialect.isStrictlyTyped ? !!value : +value;
  },
  text(value, column, { dialect }) {
    const text = toText(value);
    const isUuid = column.type === 'uuid' && dialect.isStrictlyTyped;
    return isUuid && !UUID.test(text ?? '') ? undefined : text;
  },
  date(value, column, catalog) {
    if (!isDate(value) && typeof value !== 'string') return undefined;
    if (Number.isNaN(new Date(value).getTime())) return undefined;
    // SQLite would compare the text of a day with the text of a moment.
    const isDay = column.type === 'date' && typeof value === 'string';
    return isDay ? /^\d{4}-\d\d-\d\d/.exec(value)?.[0] : persist(value, column, catalog);
  },
  binary: (value) => (ArrayBuffer.isView(value) ? Buffer.from(value as Uint8Array) : undefined),
  array: (value) => (Array.isArray(value) ? value : undefined),
  csv: (value, column, catalog) =>
    Array.isArray(value) ? persist(value, column, catalog) : undefined,
  json: persist,
  other(value, column, catalog) {
    const stored = persist(value, column, catalog);
    // The MySQL driver writes an object's keys out as SQL.
    const isPlain = typeof stored !== 'object' || isDate(stored) || ArrayBuffer.isView(stored);
    return isPlain ? stored : undefined;
  },
};

/** What to bind so that the database compares `value` with the column as TypeORM would store it. */
export function toDatabase(value: unknown, column: ColumnMetadata, catalog: Catalog): unknown {
  const typed = column.referencedColumn ?? column;
  const key: unknown =
    column.referencedColumn && isEntityLike(value) ? typed.getEntityValue(value) : undefined;
  const transformed = transform(key ?? value, column);
  const kind = kindOf(typed, catalog.dataSource.driver);
  const converted = transformed == null ? undefined : CONVERTERS[kind](transformed, typed, catalog);
  if (converted != null) return converted;
  throw new AccessRuleError(
    `${nameOfColumn(column)} (${typed.type === 'uuid' ? 'uuid' : kind}) cannot be compared with ${describe(transformed)}` +
      `${transformed === value ? '' : ', which its transformer made'}. Pass a value of its type` +
      `${Array.isArray(value) ? ', or use IN for a list' : ''}.`,
  );
}

/** The list itself where no value changes: making a long array costs more than checking one. */
export function allToDatabase(
  values: readonly unknown[],
  column: ColumnMetadata,
  catalog: Catalog,
): readonly unknown[] {
  let converted: unknown[] | undefined;
  for (let index = 0; index < values.length; index++) {
    const stored = toDatabase(values[index], column, catalog);
    if (stored !== values[index]) (converted ??= [...values])[index] = stored;
  }
  return converted ?? values;
}

export function toText(value: unknown): string | undefined {
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  // Some SQLite drivers end a string at its first NUL.
  return typeof value === 'string' && !value.includes('\0') ? value : undefined;
}

export function transform(value: unknown, column: ColumnMetadata): unknown {
  const transformer = column.transformer ?? column.referencedColumn?.transformer;
  if (!transformer) return value;
  return [transformer].flat().reduce((current, step) => step.to(current) as unknown, value);
}

export function nameOfColumn(column: ColumnMetadata): string {
  return `${column.entityMetadata.name}.${column.propertyPath}`;
}

function persist(value: unknown, column: ColumnMetadata, { dataSource }: Catalog): unknown {
  const plain = column.transformer ? viewOf(column, { transformer: undefined }) : column;
  return dataSource.driver.preparePersistentValue(value, plain);
}

function isRounded(value: unknown): boolean {
  return Number.isInteger(value) && !Number.isSafeInteger(value);
}

function isEntityLike(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

// Names the type only: the value may be a secret, and errors end up in logs.
function describe(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  return Array.isArray(value) ? 'a list' : `this ${typeof value}`;
}
