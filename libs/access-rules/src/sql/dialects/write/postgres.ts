import type { WriteDialect } from './write-dialect.js';

export const postgresWrites: WriteDialect = {
  alwaysReturnsInserts: true,

  keyText: ({ sql }) => `CAST(${sql} AS text)`,
  keysIn(table, columns, keys, bind) {
    if (columns.length === 1) return `${columns[0]!.sql} = ANY(${bind(keys.flat())})`;
    const rows = keys.map((key) =>
      Object.fromEntries(columns.map(({ databaseName }, index) => [databaseName, key[index]])),
    );
    return (
      `(${columns.map(({ sql }) => sql).join(', ')}) IN ` +
      `(SELECT ${columns.map(({ name }) => name).join(', ')} ` +
      `FROM json_populate_recordset(CAST(NULL AS ${table}), ${bind(JSON.stringify(rows))}))`
    );
  },
  // The weaker lock that an UPDATE itself takes, which lets others add rows that point at these.
  rowLock: ' FOR NO KEY UPDATE',
  lockOrder: (keys) => ` ORDER BY ${keys.join(', ')}`,
  lookupLock: '',
  raise: (sql) => `(SELECT ${sql} UNION ALL SELECT ${sql}) IS NULL`,
  isRaised: ({ code, message }) => code === '21000' && !message?.includes('ON CONFLICT'),
  isForeignKeyViolation: ({ code }) => code === '23503',
};
