import type { Dialect } from './dialect.js';

export const postgres: Dialect = {
  syntax: 'postgres',

  inList: (operand, values, not, bind) => `${operand} ${not ? '<> ALL' : '= ANY'}(${bind(values)})`,
  contains: (haystack, needle) => `strpos(${haystack}::text, ${needle}::text) > 0`,
  jsonHasAny: (operand, values, bind) =>
    `${operand}::jsonb @> ANY(${bind(values.map((value) => JSON.stringify([value])))}::jsonb[])`,
  concat: (parts) => `(${parts.join(' || ')})`,
  bigInteger: (digits) => digits,

  keyText: ({ sql }) => `${sql}::text`,
  keysIn(table, columns, keys, bind) {
    if (columns.length === 1) return `${columns[0]!.sql} = ANY(${bind(keys.flat())})`;
    const rows = keys.map((key) =>
      Object.fromEntries(columns.map(({ databaseName }, index) => [databaseName, key[index]])),
    );
    return (
      `(${columns.map(({ sql }) => sql).join(', ')}) IN ` +
      `(SELECT ${columns.map(({ name }) => name).join(', ')} ` +
      `FROM json_populate_recordset(NULL::${table}, ${bind(JSON.stringify(rows))}))`
    );
  },
  // The weaker lock that an UPDATE itself takes, which lets others add rows that point at these.
  rowLock: ' FOR NO KEY UPDATE',
  lookupLock: '',
  raise: (sql) => `(SELECT ${sql} UNION ALL SELECT ${sql}) IS NULL`,
  isRaised: ({ code, message }) => code === '21000' && !message?.includes('ON CONFLICT'),
  isForeignKeyViolation: ({ code }) => code === '23503',
  sharesConnection: false,
};
