import fc from 'fast-check';
import { JUNCTIONS } from '../reads/support/entities.js';
import type { Tables } from '../reads/support/tables.js';
import { MODEL, TABLES } from './model.js';

const REQUIRED = ['company_id', 'person_id'];

const seed = fc.record({
  name: fc.constantFrom('a', 'b', 'ab', 'ba', ''),
  owner: fc.integer({ min: 1, max: 3 }),
  level: fc.option(fc.integer({ min: 1, max: 3 }), { freq: 4 }),
  keys: fc.tuple(fc.nat(59), fc.nat(59)),
  isDeleted: fc.nat(4).map((n) => n === 4),
});
const rows = fc.array(seed, { minLength: 1, maxLength: 6, size: 'max' });
const pairs = fc.array(fc.tuple(fc.nat(59), fc.nat(59)), { maxLength: 12, size: 'max' });
const each = <T>(names: string[], value: fc.Arbitrary<T>) =>
  fc.record(Object.fromEntries(names.map((name) => [name, value])));

/** Rows for every table, with NULLs, soft-deleted rows and keys that all point at a row. */
export const data: fc.Arbitrary<Tables> = fc
  .tuple(each(TABLES, rows), each(Object.keys(JUNCTIONS), pairs))
  .map(([seeds, links]) => {
    const idIn = (table: string, pick: number) => (pick % seeds[table].length) + 1;
    const tables: Tables = {};
    for (const table of TABLES) {
      const toOne = Object.values(MODEL[table].links).filter(({ own }) => own);
      tables[table] = seeds[table].map(({ keys, isDeleted, ...columns }, index) => {
        const row: Record<string, unknown> = { id: index + 1, ...columns };
        toOne.forEach(({ own, to }, at) => {
          row[own!] = REQUIRED.includes(own!) || keys[at] >= 10 ? idIn(to, keys[at]) : null;
        });
        if (table === 'post') row.deleted_at = isDeleted ? '2020-01-01 00:00:00' : null;
        return row;
      });
    }
    tables.profile = unique(tables.profile, (row) => row.person_id);
    for (const [table, ends] of Object.entries(JUNCTIONS)) {
      const all = links[table].map((pair) =>
        Object.fromEntries(
          Object.entries(ends).map(([column, end], at) => [column, idIn(end, pair[at])]),
        ),
      );
      tables[table] = unique(all, (row) => JSON.stringify(row));
    }
    return tables;
  });

function unique<T>(items: T[], keyOf: (item: T) => unknown): T[] {
  return [...new Map(items.map((item) => [keyOf(item), item])).values()];
}
