import { chunks, groupBy } from '../../../util/lists.js';
import type { Bind } from '../../bind.js';
import { and, asFilter, or } from '../../condition.js';
import type { ValueColumn, Violation, WriteDialect } from './write-dialect.js';

const VIOLATIONS = new Map<unknown, Violation>([
  [1062, 'unique'],
  [1586, 'unique'],
  [1452, 'foreign key'],
  ...[1048, 1364, 1451, 3819, 4025].map((errno): [number, Violation] => [errno, 'other']),
]);

/** So many comparisons share a quicker test, which spares most rows all of them. */
const BLOCK = 100;

export const mysqlWrites: WriteDialect = {
  alwaysReturnsInserts: false,
  plainInsertResult({ count, given, firstId, driver }) {
    const skipped = (given ?? count) - count;
    const info = given === 1 ? '' : infoOf(count + skipped, skipped, skipped);
    const isMysql2 = !driver.mysql || 'Connection' in driver.mysql;
    return Promise.resolve({
      fieldCount: 0,
      affectedRows: count,
      insertId: Number(firstId ?? 0),
      ...(isMysql2
        ? { info, warningStatus: skipped, changedRows: 0 }
        : { ...asMessage(info, skipped), warningCount: skipped, protocol41: true }),
    });
  },
  countAllAsChanged(raw, written, met) {
    if (Array.isArray(raw)) return;
    const header = raw as { affectedRows: number; info?: string; message?: string };
    header.affectedRows = written + met;
    header.info &&= infoOf(written, met, 0);
    if (header.message) Object.assign(header, asMessage(infoOf(written, met, 0), met));
  },

  keyText: ({ sql, isBinary }) => (isBinary ? `HEX(${sql})` : `CAST(${sql} AS CHAR)`),
  keysIn(table, columns, keys, bind) {
    const valueOf = (text: string, at: number): unknown =>
      columns[at]!.isBinary ? Buffer.from(text, 'hex') : text;
    return rowsIn(
      table,
      columns,
      keys.map((key) => key.map(valueOf)),
      bind,
    );
  },
  rowsIn,
  proposals: {
    rowsOf: (_table, columns, keys, bind) => `VALUES ${bind(exactly(columns, keys))}`,
    rowText(columns) {
      const texts = columns.map(({ sql }) => `IFNULL(HEX(CONVERT(${sql} USING utf8mb4)), '-')`);
      return `CONCAT_WS(',', ${texts.join(', ')})`;
    },
  },
  // A FLOAT is written with six digits, and a DOUBLE with all.
  valueText: ({ sql, form, isBinary }) =>
    isBinary
      ? `HEX(CAST(${sql} AS BINARY))`
      : `CAST(${sql}${form === 'float' ? ' + 0e0' : ''} AS CHAR)`,
  fromValueText({ form, isBinary }, text, bind) {
    if (form === 'float') return `(${bind(text)} + 0e0)`;
    if (isBinary) return bind(Buffer.from(text, 'hex'));
    const value = bind(text);
    if (form === 'text') return value;
    return `CAST(${value} AS ${form === 'date' ? 'DATETIME(6)' : 'DECIMAL(65, 30)'})`;
  },

  rowLock: ' FOR UPDATE',
  // The lock that the link's own foreign key takes.
  holdLock: ' LOCK IN SHARE MODE',
  lookupLock: ' LOCK IN SHARE MODE',
  lockOrder: () => '',
  byKeyHint: ' FORCE INDEX (PRIMARY)',
  locksSubqueries: true,
  freshIsolation: 'READ COMMITTED',
  // A subquery opens a snapshot for its statement, even under READ COMMITTED.
  patientLock: (version) =>
    hasSnapshotIsolation(version) ? '/*M! SET STATEMENT innodb_snapshot_isolation=OFF FOR */ ' : '',
  inTransaction: (type, version = '') =>
    type === 'mariadb' && parseInt(version) >= 10 ? '@@in_transaction = 1' : undefined,

  setsInOrder: true,
  fillsNulls: true,
  abortsOnError: false,
  // An overflow, since IGNORE turns most other errors into warnings.
  raise: (sql) => `EXP(1000 + LENGTH(${sql})) > 0`,
  // The second: the mode SIMULTANEOUS_ASSIGNMENT refuses the assignment that holds the condition.
  isRaised: ({ errno, message = '' }) =>
    (errno === 1690 && /exp\(+1000 \+/.test(message)) || errno === 4140,
  violationOf: ({ errno }) => VIOLATIONS.get(errno),
};

function rowsIn(
  table: string,
  columns: readonly ValueColumn[],
  given: readonly unknown[][],
  bind: Bind,
): string {
  const grouped = columns.length > 1 && byRepeatedPart(table, columns, given, bind);
  if (grouped) return grouped;
  const rows = exactly(columns, given);
  const isRow = (row: readonly unknown[]): string =>
    and(columns.map(({ sql }, at) => `${sql} = ${bind(row[at])}`));
  const isAmong = (some: readonly unknown[][]): string[] =>
    columns.map(({ sql }, at) => `${sql} IN (${bind(some.map((row) => row[at]))})`);
  // An UPDATE or DELETE uses no index for a list of one row.
  if (rows.length === 1) return isRow(rows[0]!);
  if (columns.length === 1) return isAmong(rows)[0]!;
  if (columns.every(({ form, isBinary }) => form !== 'text' || isBinary))
    return `(${columns.map(({ sql }) => sql).join(', ')}) IN (${bind(rows)})`;

  // In a list of rows, MariaDB does not convert a text to its column's character set.
  return or(
    chunks(rows, BLOCK).map((block) => and([asFilter(and(isAmong(block))), or(block.map(isRow))])),
  );
}

/** Planning takes far longer than the work where many rows each name the same part, such as a tenant. */
function byRepeatedPart(
  table: string,
  columns: readonly ValueColumn[],
  rows: readonly unknown[][],
  bind: Bind,
): string | undefined {
  const counts = columns.map((_, at) => new Set(rows.map((row) => row[at])).size);
  const fewest = Math.min(...counts);
  if (fewest > BLOCK || fewest === rows.length) return undefined;
  const at = counts.indexOf(fewest);
  const terms = [...groupBy(rows, (row) => row[at])].map(([value, group]) => {
    const rests = group.map((row) => row.toSpliced(at, 1));
    return and([
      rowsIn(table, [columns[at]!], [[value]], bind),
      rowsIn(table, columns.toSpliced(at, 1), rests, bind),
    ]);
  });
  return or(terms);
}

/** In a list, a number that is given as text is compared as a double, and so equals its neighbours. */
function exactly(columns: readonly ValueColumn[], rows: readonly unknown[][]): unknown[][] {
  const exact = (text: unknown, at: number): unknown => {
    if (typeof text !== 'string' || columns[at]!.form !== 'decimal') return text;
    if (/^-?\d{1,15}$/.test(text)) return Number(text);
    return /^-?\d+(\.\d+)?$/.test(text) ? { text, toSqlString: () => text } : text;
  };
  return rows.map((row) => row.map(exact));
}

function infoOf(records: number, duplicates: number, warnings: number): string {
  return `Records: ${records}  Duplicates: ${duplicates}  Warnings: ${warnings}`;
}

/** The `mysql` package leaves the text's length in front of it, and takes its duplicates for changed rows. */
function asMessage(info: string, duplicates: number): { message: string; changedRows: number } {
  if (!info) return { message: '', changedRows: 0 };
  return { message: String.fromCharCode(info.length) + info, changedRows: duplicates };
}

/** MariaDB has the setting from 10.6.18, 10.11.8 and 11.4.2 on. */
function hasSnapshotIsolation(version = ''): boolean {
  const [major = 0, minor = 0, patch = 0] = version.split('.').map((part) => parseInt(part));
  if (major === 10) return (minor === 6 && patch >= 18) || (minor === 11 && patch >= 8);
  return major > 11 || (major === 11 && (minor > 4 || (minor === 4 && patch >= 2)));
}
