import type { DataSource } from 'typeorm';
import { AccessRuleError } from '../errors/access-rule.error.js';
import type { ColumnMetadata } from '../typeorm/internals/metadata.js';

/** What TypeORM makes of a column's values, which is what CASL compares. */
export type LoadedType =
  | { readonly is: 'member'; readonly members: readonly unknown[] }
  | { readonly is: 'number' | 'day' | 'uuid' | 'opaque' }
  /** A bigint or decimal, as a string. No `scale` is any number of places. */
  | { readonly is: 'digits'; readonly scale?: number }
  | { readonly is: 'text'; readonly collation: Collation; readonly width?: number }
  | { readonly is: 'moment'; readonly isStoredAsText: boolean }
  | { readonly is: 'list'; readonly of: 'csv' | 'string' | 'integer' };

/** `exact` tells all texts apart, and `ordered` also sorts them by code point. */
type Collation = 'loose' | 'exact' | 'ordered';

interface PostgresDriver {
  readonly postgres: { types: { getTypeParser(oid: number): (text: string) => unknown } };
}

const POSTGRES_OIDS = { bigint: 20, decimal: 1700 };

export function isList(type: LoadedType): boolean {
  return type.is === 'list';
}

export function loadedTypeOf(column: ColumnMetadata): LoadedType {
  const typed = column.referencedColumn ?? column;
  if (column.transformer || typed.transformer) throw unknowable('has a transformer');
  if (column.isVirtualProperty) throw unknowable('is virtual');
  if (!column.isSelect) throw unknowable('is not selected');
  if (/json/.test(String(typed.type))) throw unknowable('holds JSON');

  const source = sourceOf(column);
  const database = source.options.type;
  const name = source.driver.normalizeType(typed);
  const isEnum = typed.type === 'enum' || typed.type === 'simple-enum';
  const isSqlite = /sqlite|sqljs/.test(database);

  if (typed.type === 'simple-array' || typed.type === 'set') return { is: 'list', of: 'csv' };
  if (typed.isArray) {
    const isText = isEnum
      ? typed.enum?.every((member) => typeof member === 'string')
      : /^(text|character varying)$/.test(name) && !typed.collation;
    if (database !== 'postgres' || !(isText || name === 'integer'))
      throw unknowable('is such a list');
    return { is: 'list', of: isText ? 'string' : 'integer' };
  }
  if (isEnum && typed.enum) return { is: 'member', members: typed.enum };
  if (typed.type === Boolean || /^bool/.test(String(typed.type))) {
    return { is: 'member', members: [true, false] };
  }
  if (/^(bigint|decimal|numeric)$/.test(name) && !isSqlite) return wideNumber(typed, name, source);
  // A float of single precision loads as another number than the database compares.
  if (/^((tiny|small|medium)?int(eger)?|double( precision)?)$/.test(name)) return { is: 'number' };
  if (isSqlite && /int|real|float|numeric|decimal/.test(name)) return { is: 'number' };
  if (name === 'uuid') return { is: 'uuid' };
  if (/char|text|clob/.test(name)) {
    const isPadded = database === 'postgres' && name === 'character';
    const width = isPadded ? Number(typed.length || 1) : undefined;
    return { is: 'text', collation: collationOf(typed, name, database), width };
  }
  if (name === 'date') return { is: 'day' };
  if (/^(datetime|timestamp)/.test(name) && !settingsOf(source).dateStrings) {
    return { is: 'moment', isStoredAsText: isSqlite };
  }
  return { is: 'opaque' };
}

function wideNumber(column: ColumnMetadata, name: string, source: DataSource): LoadedType {
  const { types, typeCast, decimalNumbers, bigNumberStrings, supportBigNumbers } =
    settingsOf(source);
  if (
    types ||
    typeCast ||
    decimalNumbers ||
    [bigNumberStrings, supportBigNumbers].includes(false)
  ) {
    return { is: 'opaque' };
  }
  const isPostgres = source.options.type === 'postgres';
  const isWhole = name === 'bigint';
  if (isPostgres) {
    const { types } = (source.driver as unknown as PostgresDriver).postgres;
    const loaded = typeof types.getTypeParser(POSTGRES_OIDS[isWhole ? 'bigint' : 'decimal'])('1');
    if (loaded !== 'string') return { is: loaded === 'number' && isWhole ? 'number' : 'opaque' };
  }
  const isFree = isPostgres && !isWhole && !column.precision;
  return { is: 'digits', scale: isFree ? undefined : (column.scale ?? 0) };
}

function collationOf({ collation }: ColumnMetadata, name: string, database: string): Collation {
  if (/mysql|mariadb/.test(database) || name === 'citext') return 'loose';
  if (!collation) return database === 'postgres' ? 'exact' : 'ordered';
  return /^(C|POSIX|BINARY)$/i.test(collation) ? 'ordered' : 'loose';
}

function sourceOf({ entityMetadata }: ColumnMetadata): DataSource {
  // TypeORM 0.3 has only the older name.
  const names = entityMetadata as unknown as { dataSource?: DataSource; connection: DataSource };
  return names.dataSource ?? names.connection;
}

function settingsOf({ options }: DataSource): Record<string, unknown> {
  return { ...options, ...(options.extra as object | undefined) };
}

function unknowable(why: string): AccessRuleError {
  return new AccessRuleError(`The column ${why}, so the database cannot tell what CASL would see.`);
}
