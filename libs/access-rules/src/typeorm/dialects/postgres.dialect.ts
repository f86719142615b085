import type { Dialect } from './dialect.js';

// No cast is written `::type`, in which TypeORM would replace a caller's parameter of that name.
export const postgres: Dialect = {
  syntax: 'postgres',
  isStrictlyTyped: true,
  hasLooseCollation: false,
  locksOuterJoins: false,
  hasCorrelatedCtes: true,
  hasTypedRecursion: true,
  alwaysReturnsInserts: true,

  inList: (operand, values, not, bind) => `${operand} ${not ? '<> ALL' : '= ANY'}(${bind(values)})`,
  notExists: (select) => `NOT EXISTS (${select})`,
  notInEnums: (operand, select) => `${operand} NOT IN (${select})`,
  // The planner takes any subtree for a small one, and looks its values up one at a time. Given an
  // array it reads the table once, in order.
  inDrivingSelect: (operand, select) => `${operand} = ANY(ARRAY(${select}))`,
  // A climb is priced at ten rows a level, which sets off JIT compilation for a page of 100.
  seemsRare: (sql) => `${sql} IS NOT DISTINCT FROM ${sql}`,
  standalone: (select) => select,
  contains: (haystack, needle) => `strpos(CAST(${haystack} AS text), CAST(${needle} AS text)) > 0`,
  jsonHasAny: (operand, values, bind) =>
    `CAST(${operand} AS jsonb) @> ANY(CAST(${bind(values.map((value) => JSON.stringify([value])))} AS jsonb[]))`,
  concat: (parts) => `(${parts.join(' || ')})`,
  bigInteger: (digits) => digits,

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
  sharesConnection: false,
};
