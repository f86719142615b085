import { asFilter } from '../condition.js';
import type { Dialect } from './dialect.js';
import { postgresValues } from './values/postgres.js';
import { postgresWrites } from './write/postgres.js';

// No cast is written `::type`, in which TypeORM would replace a caller's parameter of that name.
export const postgres: Dialect = {
  ...postgresValues,
  ...postgresWrites,
  syntax: 'postgres',
  isStrictlyTyped: true,
  hasLooseCollation: false,
  locksOuterJoins: false,
  hasCorrelatedCtes: true,
  hasLazyRecursion: true,
  drivesFromExists: true,
  hasSymmetricEquality: true,
  hasTypedRecursion: true,
  inList: (operand, values, not, bind) => `${operand} ${not ? '<> ALL' : '= ANY'}(${bind(values)})`,
  notExists: (select) => `NOT EXISTS (${select})`,
  notInEnums: (operand, select) => `${operand} NOT IN (${select})`,
  // The planner takes any subtree for a small one, and looks its values up one at a time. Given an
  // array it reads the table once, in order.
  inDrivingSelect: (operand, select) => `${operand} = ANY(ARRAY(${select}))`,
  // As a join, it may be run anew for each row of a range that the planner takes for empty.
  inTestingSelect: (operand, select) => asFilter(`${operand} IN (${select})`),
  // A climb is priced at ten rows a level, which sets off JIT compilation for a page of 100.
  seemsRare: (sql) => `${sql} IS NOT DISTINCT FROM ${sql}`,
  standalone: (select) => select,
  bigInteger: (digits) => digits,

  sharesConnection: false,
};
