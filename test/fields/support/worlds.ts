import fc from 'fast-check';
import { data } from '../../property/data.js';
import { visibility } from '../../property/evaluate.js';
import { columnOf, MODEL, TABLES } from '../../property/model.js';
import { type Condition, rules, type Rules } from '../../property/rules.js';
import { type Row, type Tables, withoutHidden } from '../../reads/support/tables.js';

export interface FieldRule {
  fields: string[];
  condition: Condition;
}

export interface World {
  tables: Tables;
  rules: Rules;
  fieldRules: Record<string, FieldRule[]>;
  user: number;
  /** The tables whose rules are asynchronous. */
  slow: string[];
}

const fieldsOf = (table: string): string[] => [
  'level',
  'owner',
  'name',
  ...Object.entries(MODEL[table].links).flatMap(([name, { own }]) => (own ? [name, name] : [])),
];

const picks = fc.array(fc.array(fc.nat(59), { minLength: 1, maxLength: 3 }), {
  minLength: 4,
  maxLength: 4,
});

/** Most of the drawn rules for rows become rules for fields, and most tables get a plain one too. */
export const worlds: fc.Arbitrary<World> = fc
  .record({
    tables: data,
    drawn: rules,
    picked: fc.record(Object.fromEntries(TABLES.map((table) => [table, picks]))),
    user: fc.integer({ min: 1, max: 3 }),
    slow: fc.subarray(TABLES),
  })
  .map(({ drawn, picked, ...rest }) => {
    const world: World = { ...rest, rules: {}, fieldRules: {} };
    for (const table of TABLES) {
      const own: Condition = { kind: 'value', field: 'owner', operator: '=', value: 'user' };
      world.rules[table] = [];
      world.fieldRules[table] = [];
      [...drawn[table], undefined].forEach((step, index) => {
        const numbers = picked[table][index];
        const fields = numbers.map((number) => fieldsOf(table)[number % fieldsOf(table).length]);
        if (numbers[0] >= 15)
          world.fieldRules[table].push({ fields, condition: step?.condition ?? own });
        else if (step) world.rules[table].push(step);
      });
    }
    return world;
  });

/** The columns of a row that the user may not see, judged in memory. */
function hiddenColumns(
  { tables, rules, fieldRules, user }: World,
  table: string,
  row: Row,
): string[] {
  // A table's Associations never lead back to it, so its own rules can make way for the field's.
  const holds = (condition: Condition) =>
    visibility(
      tables,
      { ...rules, [table]: [{ method: 'restrict', condition }] },
      user,
    )(table, row);
  return (fieldRules[table] ?? []).flatMap(({ fields, condition }) =>
    holds(condition) ? [] : fields.map((field) => columnOf(table, field)),
  );
}

/** The tables without their hidden rows, and with NULL for each hidden value. */
export function asSeen(world: World): Tables {
  const shown = withoutHidden(world.tables, visibility(world.tables, world.rules, world.user));
  const masked = (table: string, row: Row) => ({
    ...row,
    ...Object.fromEntries(hiddenColumns(world, table, row).map((column) => [column, null])),
  });
  return Object.fromEntries(
    Object.entries(shown).map(([table, rows]) => [table, rows.map((row) => masked(table, row))]),
  );
}

/** Other tables that the user sees the same of: hidden values differ wherever no rule minds. */
export function withOtherSecrets(world: World): { tables: Tables; changes: number } {
  const seen = JSON.stringify(asSeen(world));
  const other = { ...world, tables: structuredClone(world.tables) };
  let changes = 0;
  for (const table of TABLES) {
    const cells = other.tables[table].flatMap((row) =>
      [...new Set(hiddenColumns(other, table, row))].map((column) => ({ row, column })),
    );
    // All of a table's at once, or failing that of one column, since judging a world takes time.
    const columns = [...new Set(cells.map(({ column }) => column))].filter(
      (name) => name !== 'person_id',
    );
    const tryOn = (names: string[]): boolean => {
      const chosen = cells.filter(({ column }) => names.includes(column));
      const before = chosen.map(({ row, column }) => row[column]);
      for (const { row, column } of chosen) {
        row[column] = column === 'name' ? `b${row.name}` : ((row[column] ?? 0) % 3) + 1;
      }
      const isSame = JSON.stringify(asSeen(other)) === seen;
      if (isSame) changes += chosen.length;
      else chosen.forEach(({ row, column }, index) => (row[column] = before[index]));
      return isSame;
    };
    if (columns.length > 0 && !tryOn(columns)) for (const column of columns) tryOn([column]);
  }
  return { tables: other.tables, changes };
}
