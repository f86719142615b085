import { TRUE } from '../sql/condition.js';
import type { Dialect } from './dialect.js';

const bytes = (sql: string): string => `CAST(CONVERT(${sql} USING utf8mb4) AS BINARY)`;

/** MySQL and MariaDB. The driver writes an array parameter out as an escaped list. */
export const mysql: Dialect = {
  syntax: 'mysql',
  isStrictlyTyped: false,
  hasLooseCollation: true,
  locksOuterJoins: true,
  hasCorrelatedCtes: false,
  hasTypedRecursion: true,
  alwaysReturnsInserts: false,

  inList: (operand, values, not, bind) => `${operand} ${not ? 'NOT IN' : 'IN'} (${bind(values)})`,
  // MariaDB rewrites NOT EXISTS as NOT IN, and inside a semi-join can then let rows through.
  notExists: (select) => `(EXISTS (${select})) = 0`,
  // MariaDB overlooks the select's NULLs for a value that the enum lacks, unless it is binary.
  notInEnums: (operand, select) =>
    `(${operand} NOT IN (${select}) AND CAST(${operand} AS BINARY) NOT IN (${select}))`,
  inDrivingSelect: (operand, select) => `${operand} IN (${select})`,
  // A bare union is run again for each row, and a lock cannot stand before UNION.
  seemsRare: () => TRUE,
  standalone: (select, alias) => `SELECT * FROM (${select}) ${alias()}`,
  contains: (haystack, needle) => `INSTR(${bytes(haystack)}, ${bytes(needle)}) > 0`,
  jsonHasAny: (operand, values, bind) =>
    `(JSON_TYPE(${operand}) = 'ARRAY' AND JSON_OVERLAPS(${operand}, ${bind(JSON.stringify(values))}))`,
  concat: (parts) => `CONCAT(${parts.join(', ')})`,
  // Text would be compared as a double.
  bigInteger: (digits) => BigInt(digits),

  keyText: ({ sql, isBinary }) => (isBinary ? `HEX(${sql})` : `CAST(${sql} AS CHAR)`),
  keysIn(_table, columns, keys, bind) {
    const rows = keys.map((key) =>
      key.map((text, index) => (columns[index]!.isBinary ? Buffer.from(text, 'hex') : text)),
    );
    const operand = `(${columns.map(({ sql }) => sql).join(', ')})`;
    return `${operand} IN (${bind(columns.length === 1 ? rows.flat() : rows)})`;
  },
  rowLock: ' FOR UPDATE',
  lockOrder: () => '',
  lookupLock: ' LOCK IN SHARE MODE',
  raise: (sql) => `(SELECT ${sql} UNION ALL SELECT ${sql}) IS NULL`,
  isRaised: ({ errno }) => errno === 1242,
  isForeignKeyViolation: ({ errno }) => errno === 1452,
  sharesConnection: false,
};
