import type { WriteDialect } from './write-dialect.js';

export const mysqlWrites: WriteDialect = {
  alwaysReturnsInserts: false,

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
};
