import type { WriteDialect } from './write-dialect.js';

export const sqliteWrites: WriteDialect = {
  alwaysReturnsInserts: true,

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
  rowLock: '',
  lockOrder: () => '',
  lookupLock: '',
  raise: (sql) => `json('!' || typeof(${sql})) IS NULL`,
  isRaised: ({ message }) => !!message?.includes('malformed JSON'),
  isForeignKeyViolation: ({ message }) => !!message?.includes('FOREIGN KEY constraint failed'),
};
