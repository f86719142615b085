import type { WriteDialect } from './write-dialect.js';

export const postgresWrites: WriteDialect = {
  alwaysReturnsInserts: true,
  plainInsertResult: () => Promise.resolve([]),
  countAllAsChanged: () => undefined,

  keyText: ({ sql }) => `CAST(${sql} AS text)`,
  keysIn(table, columns, keys, bind) {
    if (columns.length === 1)
      return `${columns[0]!.sql} = ANY(${bind(keys.map(([text]) => text))})`;
    const rows = keys.map((key) =>
      Object.fromEntries(columns.map(({ databaseName }, index) => [databaseName, key[index]])),
    );
    // The table's name would not do for its row type: a built-in type of that name comes first.
    const rowType = `(SELECT acl_row FROM ${table} acl_row WHERE 1=0)`;
    return (
      `(${columns.map(({ sql }) => sql).join(', ')}) IN ` +
      `(SELECT ${columns.map(({ name }) => name).join(', ')} ` +
      `FROM json_populate_recordset(${rowType}, ${bind(JSON.stringify(rows))}))`
    );
  },
  rowsOf(table, columns, keys, bind) {
    const items = columns.map(({ name }, at) => {
      const texts = keys.map((key) => key[at]);
      if (texts.every((text) => text === null)) return 'NULL';
      // The select is never run. It gives the list the column's type.
      return `unnest(COALESCE(${bind(texts)}, ARRAY(SELECT ${name} FROM ${table})))`;
    });
    return `SELECT ${items.join(', ')}`;
  },
  rowText: (columns) => `CAST(ROW(${columns.map(({ sql }) => sql).join(', ')}) AS text)`,
  valueText: ({ sql }) => `CAST(${sql} AS text)`,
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
  abortsOnError: true,
  raise: (sql) => `(SELECT ${sql} UNION ALL SELECT ${sql}) IS NULL`,
  isRaised: ({ code, message }) => code === '21000' && !message?.includes('ON CONFLICT'),
  violationOf({ code }) {
    if (code === '23505' || code === '23P01') return 'unique';
    if (code === '23503') return 'foreign key';
    return typeof code === 'string' && code.startsWith('23') ? 'other' : undefined;
  },
};
