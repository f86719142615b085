import type { WriteDialect } from './write-dialect.js';

export const sqliteWrites: WriteDialect = {
  alwaysReturnsInserts: true,
  lastInsertId: 'last_insert_rowid()',
  async plainInsertResult({ driver, lastId, query }) {
    if (driver.options.type === 'sqljs') return [];
    return lastId ?? (await query('SELECT last_insert_rowid() AS id'))[0]!.id;
  },
  countAllAsChanged: () => undefined,

  keyText: ({ sql, isBinary }) => (isBinary ? `nullif(hex(${sql}), '')` : `CAST(${sql} AS TEXT)`),
  keysIn(_table, columns, keys, bind) {
    const items = columns.map(({ isBinary }, index) => {
      const item = `json_extract(value, '$[${index}]')`;
      return isBinary ? `unhex(${item})` : item;
    });
    return (
      `(${columns.map(({ sql }) => sql).join(', ')}) IN ` +
      `(SELECT ${items.join(', ')} FROM json_each(${bind(JSON.stringify(keys))}))`
    );
  },
  // A value has a type of its own here, whatever its column's is. A literal tells it.
  valueText: ({ sql }) => `nullif(quote(${sql}), 'NULL')`,
  fromValueText(_column, literal, bind) {
    if (literal.startsWith("'")) return bind(literal.slice(1, -1).replaceAll("''", "'"));
    if (literal.startsWith('X')) return bind(Buffer.from(literal.slice(2, -1), 'hex'));
    return `CAST(${bind(literal)} AS NUMERIC)`;
  },

  rowLock: '',
  holdLock: '',
  lookupLock: '',
  lockOrder: () => '',
  byKeyHint: '',
  locksSubqueries: false,
  patientLock: () => '',
  inTransaction: () => undefined,

  setsInOrder: false,
  fillsNulls: false,
  abortsOnError: false,
  raise: (sql) => `json('!' || typeof(${sql})) IS NULL`,
  isRaised: ({ message }) => !!message?.includes('malformed JSON'),
  violationOf({ message = '' }) {
    if (message.includes('UNIQUE constraint failed')) return 'unique';
    if (message.includes('FOREIGN KEY constraint failed')) return 'foreign key';
    return message.includes('constraint failed') ? 'other' : undefined;
  },
};
