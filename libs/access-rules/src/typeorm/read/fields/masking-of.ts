import type { ExpressionMap } from '../../internals/builder.js';
import type { Masking } from '../walker/masking.js';
import { encloseTable, whyNotEnclosed } from './enclose-table.js';
import type { FieldPlan } from './field-plan.js';
import type { HiddenTable } from './hidden-table.js';
import { joinedColumns } from './joined-columns.js';
import { masksInPlace } from './masks-in-place.js';
import { keepResultNames } from './result-names.js';

/** Who wrote a statement: a person, a builder, or a builder whose page TypeORM sorts around it. */
type Origin = 'raw' | 'builder' | 'page';

/** The last for each statement. Values are bound, so most users' conditions have the same text. */
const latest = new WeakMap<FieldPlan, { readonly key: string; readonly masking?: Masking }>();

/** The edits that hide the tables' columns. Undefined if there are none to make. */
export function maskingOf(
  plan: FieldPlan,
  tables: readonly HiddenTable[],
  map: ExpressionMap | undefined,
): Masking | undefined {
  const isPage = !!(map?.take || map?.skip) && map.joinAttributes.length > 0;
  const origin = map ? (isPage ? 'page' : 'builder') : 'raw';
  let key: string = origin;
  for (const { use, columns } of tables) {
    for (const [name, { condition }] of columns)
      key += `\0${use.table.reference.start}\0${name}\0${condition}`;
  }
  let known = latest.get(plan);
  if (known?.key !== key) latest.set(plan, (known = { key, masking: write(plan, tables, origin) }));
  return known.masking;
}

function write(
  plan: FieldPlan,
  tables: readonly HiddenTable[],
  origin: Origin,
): Masking | undefined {
  const joinedOf = (table: HiddenTable): string[] => joinedColumns(table, origin === 'page');
  const enclosed = tables.filter(
    (table) => table.obstacle || (joinedOf(table).length > 0 && !whyNotEnclosed(table)),
  );
  const masks = [
    ...enclosed.flatMap((table) => encloseTable(table, tables, joinedOf(table))),
    ...masksInPlace(
      plan,
      tables.filter((table) => !enclosed.includes(table)),
    ),
  ];
  const changes = masks.map(({ at }) => at);
  if (origin === 'raw')
    for (const { reference } of plan.byTable.keys()) changes.push(reference.start);
  const edits = masks.concat(keepResultNames(plan, changes));
  if (edits.length === 0) return undefined;
  return {
    edits,
    enclosed: new Set(enclosed.map(({ use }) => use.table)),
    hides: (table, column) =>
      tables.some(({ use, columns }) => use.table === table && columns.has(column)),
  };
}
