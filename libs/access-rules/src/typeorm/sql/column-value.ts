import { AccessRuleError } from '../../errors/access-rule.error.js';
import { viewOf } from '../internals/builder.js';
import type { ColumnMetadata } from '../internals/metadata.js';
import type { Catalog } from './catalog.js';
import { type ColumnKind, kindOf } from './column-kind.js';

type Converter = (value: unknown, column: ColumnMetadata, catalog: Catalog) => unknown;

// Each converter returns undefined for a value that does not fit. Left to themselves the databases
// guess: to MySQL '7 or so' equals 7, and 0 equals every text.
const CONVERTERS: Record<ColumnKind, Converter> = {
  number(value, _column, { dialect }) {
    if (typeof value === 'number') return Number.isFinite(value) ? value : undefined;
    if (typeof value === 'boolean') return +value;
    if (typeof value !== 'string' && typeof value !== 'bigint') return undefined;
    const text = String(value);
    if (!/^[+-]?\d+$/.test(text)) return /^[+-]?\d*\.\d+$/.test(text) ? text : undefined;
    return Number.isSafeInteger(Number(text)) ? Number(text) : dialect.bigInteger(text);
  },
  boolean(value, _column, { dialect }) {
    if (typeof value !== 'boolean' && value !== 0 && value !== 1) return undefined;
    return dialect.syntax === 'postgres' ? !!value : +value;
  },
  text(value) {
    if (typeof value === 'number' || typeof value === 'bigint') return String(value);
    // Some SQLite drivers end a string at its first NUL.
    return typeof value === 'string' && !value.includes('\0') ? value : undefined;
  },
  date(value, column, catalog) {
    if (!(value instanceof Date) && typeof value !== 'string') return undefined;
    return Number.isNaN(new Date(value).getTime()) ? undefined : persist(value, column, catalog);
  },
  binary: (value) => (ArrayBuffer.isView(value) ? Buffer.from(value as Uint8Array) : undefined),
  array: (value) => (Array.isArray(value) ? value : undefined),
  csv: (value, column, catalog) =>
    Array.isArray(value) ? persist(value, column, catalog) : undefined,
  json: persist,
  other(value, column, catalog) {
    const stored = persist(value, column, catalog);
    return Array.isArray(stored) ? undefined : stored;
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
    `${nameOfColumn(column)} (${kind}) cannot be compared with ${describe(transformed)}` +
      `${transformed === value ? '' : ', which its transformer made'}. Pass a value of its type` +
      `${Array.isArray(value) ? ', or use IN for a list' : ''}.`,
  );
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

function isEntityLike(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

// Names the type only: the value may be a secret, and errors end up in logs.
function describe(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  return Array.isArray(value) ? 'a list' : `this ${typeof value}`;
}
