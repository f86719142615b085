import { TRUE } from '../condition.js';
import type { Dialect } from './dialect.js';
import { sqliteValues } from './values/sqlite.js';
import { sqliteWrites } from './write/sqlite.js';

/** Longer lists travel as one JSON parameter. */
const SHORT_LIST = 32;

export const sqlite: Dialect = {
  ...sqliteValues,
  ...sqliteWrites,
  syntax: 'sqlite',
  isStrictlyTyped: false,
  hasLooseCollation: false,
  locksOuterJoins: true,
  hasCorrelatedCtes: true,
  hasLazyRecursion: true,
  drivesFromExists: false,
  hasSymmetricEquality: false,
  hasTypedRecursion: false,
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
  inTestingSelect: (operand, select) => `${operand} IN (${select})`,
  seemsRare: () => TRUE,
  standalone: (select) => select,
  bigInteger: (digits) => digits,

  sharesConnection: true,
};
