import { TRUE } from '../condition.js';
import type { Dialect } from './dialect.js';
import { mysqlValues } from './values/mysql.js';
import { mysqlWrites } from './write/mysql.js';

/** MySQL and MariaDB. The driver writes an array parameter out as an escaped list. */
export const mysql: Dialect = {
  ...mysqlValues,
  ...mysqlWrites,
  syntax: 'mysql',
  isStrictlyTyped: false,
  hasLooseCollation: true,
  locksOuterJoins: true,
  hasCorrelatedCtes: false,
  hasLazyRecursion: false,
  drivesFromExists: true,
  hasSymmetricEquality: true,
  hasTypedRecursion: true,
  inList: (operand, values, not, bind) => `${operand} ${not ? 'NOT IN' : 'IN'} (${bind(values)})`,
  // MariaDB rewrites NOT EXISTS as NOT IN, and inside a semi-join can then let rows through.
  notExists: (select) => `(EXISTS (${select})) = 0`,
  // MariaDB overlooks the select's NULLs for a value that the enum lacks, unless it is binary.
  notInEnums: (operand, select) =>
    `(${operand} NOT IN (${select}) AND CAST(${operand} AS BINARY) NOT IN (${select}))`,
  inDrivingSelect: (operand, select) => `${operand} IN (${select})`,
  // Under IS TRUE, an UPDATE reads the whole select for each row.
  inTestingSelect: (operand, select) => `${operand} IN (${select})`,
  seemsRare: () => TRUE,
  // A bare union is run again for each row, and a lock cannot stand before UNION.
  standalone: (select, alias) => `SELECT * FROM (${select}) ${alias()}`,
  // Text would be compared as a double.
  bigInteger: (digits) => BigInt(digits),

  sharesConnection: false,
};
