import type { Bind } from '../../bind.js';
import type { ValueColumn, WriteDialect } from './write-dialect.js';

export const postgresWrites: WriteDialect = {
  alwaysReturnsInserts: true,
  plainInsertResult: () => Promise.resolve([]),
  countAllAsChanged: () => undefined,

  keyText: ({ sql }) => asText(sql),
  keysIn: rowsIn,
  rowsIn,
  proposals: {
    rowsOf,
    // Each as text, since a stored `char` is padded and a given one is not.
    rowText: (columns) => asText(`ROW(${columns.map(({ sql }) => asText(sql)).join(', ')})`),
  },
  valueText: ({ sql }) => asText(sql),
  fromValueText: (_column, text, bind) => bind(text),

  // The weaker lock that an UPDATE itself takes, which lets others add rows that point at these.
  rowLock: ' FOR NO KEY UPDATE',
  holdLock: ' FOR NO KEY UPDATE',
  lookupLock: '',
  lockOrder: (keys) => ` ORDER BY ${keys.join(', ')}`,
  byKeyHint: '',
  locksSubqueries: false,
  patientLock: () => '',
  inTransaction: () => undefined,

  setsInOrder: false,
  fillsNulls: false,
  abortsOnError: true,
  raise: (sql) => `(SELECT ${sql} UNION ALL SELECT ${sql}) IS NULL`,
  isRaised: ({ code, message }) => code === '21000' && !message?.includes('ON CONFLICT'),
  violationOf({ code }) {
    if (code === '23505' || code === '23P01') return 'unique';
    if (code === '23503') return 'foreign key';
    return typeof code === 'string' && code.startsWith('23') ? 'other' : undefined;
  },
};

function asText(sql: string): string {
  return `CAST(${sql} AS text)`;
}

function rowsIn(
  table: string,
  columns: readonly ValueColumn[],
  rows: readonly unknown[][],
  bind: Bind,
): string {
  // No list can have arrays for its items.
  const flat = columns.map((one) =>
    one.form === 'array' ? { ...one, sql: asText(one.sql), name: asText(one.name) } : one,
  );
  if (flat.length === 1) return `${flat[0]!.sql} = ANY(${bind(rows.map(([value]) => value))})`;
  return `(${flat.map(({ sql }) => sql).join(', ')}) IN (${rowsOf(table, flat, rows, bind)})`;
}

function rowsOf(
  table: string,
  columns: readonly ValueColumn[],
  rows: readonly unknown[][],
  bind: Bind,
): string {
  const items = columns.map(({ name }, at) => {
    const values = rows.map((row) => row[at]);
    const typed = `SELECT ${name} FROM ${table} WHERE 1=0`;
    // The select is only there to give the list the column's type.
    const isEmpty = values.every((value) => value === null);
    return isEmpty ? `(${typed})` : `unnest(COALESCE(${bind(values)}, ARRAY(${typed})))`;
  });
  return `SELECT ${items.join(', ')}`;
}
