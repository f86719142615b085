import type { Dialect } from './dialect.js';

const bytes = (sql: string): string => `CAST(CONVERT(${sql} USING utf8mb4) AS BINARY)`;

/** MySQL and MariaDB. The driver writes an array parameter out as an escaped list. */
export const mysql: Dialect = {
  syntax: 'mysql',

  inList: (operand, values, not, bind) => `${operand} ${not ? 'NOT IN' : 'IN'} (${bind(values)})`,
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
  lookupLock: ' LOCK IN SHARE MODE',
  raise: (sql) => `(SELECT ${sql} UNION ALL SELECT ${sql}) IS NULL`,
  isRaised: ({ errno }) => errno === 1242,
  isForeignKeyViolation: ({ errno }) => errno === 1452,
  sharesConnection: false,
};
