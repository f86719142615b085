import { TRUE } from '../sql/condition.js';
import type { Dialect } from './dialect.js';

/** Longer lists travel as one JSON parameter. */
const SHORT_LIST = 32;

export const sqlite: Dialect = {
  syntax: 'sqlite',
  isStrictlyTyped: false,
  hasLooseCollation: false,
  locksOuterJoins: true,
  hasCorrelatedCtes: true,
  hasTypedRecursion: false,
  alwaysReturnsInserts: true,

  inList(operand, values, not, bind) {
    const operator = not ? 'NOT IN' : 'IN';
    if (values.length <= SHORT_LIST)
      return `${operand} ${operator} (${values.map(bind).join(', ')})`;
    const isBinary = Buffer.isBuffer(values[0]);
    const list = isBinary ? values.map((value) => (value as Buffer).toString('hex')) : values;
    // The plus sign lets the column's affinity convert each value, as it does a parameter.
    const item = isBinary ? 'unhex(value)' : '+value';
    return `${operand} ${operator} (SELECT ${item} FROM json_each(${bind(JSON.stringify(list))}))`;
  },
  notExists: (select) => `NOT EXISTS (${select})`,
  notInEnums: (operand, select) => `${operand} NOT IN (${select})`,
  inDrivingSelect: (operand, select) => `${operand} IN (${select})`,
  seemsRare: () => TRUE,
  standalone: (select) => select,
  contains: (haystack, needle) => `instr(${haystack}, ${needle}) > 0`,
  jsonHasAny: (operand, values, bind) =>
    `(json_type(${operand}) = 'array' AND EXISTS (SELECT 1 FROM json_each(${operand}) ` +
    `WHERE (type, value) IN (SELECT type, value FROM json_each(${bind(JSON.stringify(values))}))))`,
  concat: (parts) => `(${parts.join(' || ')})`,
  bigInteger: (digits) => digits,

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
  sharesConnection: true,
};
