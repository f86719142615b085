import type { Mention } from '../../../sql/scanner/mentions.js';
import { looseName } from '../../../sql/scanner/syntax.js';
import type { Edit } from '../walker/plan.js';
import type { HiddenTable } from './hidden-table.js';
import { AFTER_GROUP_BY, AFTER_ITEM, CLOSES_TABLE, OPENS_TABLE, REPLACES } from './ranks.js';
import { joinFor } from './joined-columns.js';

const ROW_FUNCTION = /^(?:row_to_json|to_jsonb?)$/i;
/** PostgreSQL's types that have no equality to group by. */
const UNGROUPABLE = new Set<unknown>(
  'json jsonpath xml point line lseg box path polygon circle'.split(' '),
);
const BE_PLAIN = 'Name it as a plain column, qualified with its table or alias';

/**
 * Swaps a table for a derived one that has a CASE in each hidden column's place. No name in the
 * statement can then reach a real value, whatever it means. `all` are the statement's hidden tables,
 * and `kept` the columns that are to be read through a join.
 */
export function encloseTable(
  table: HiddenTable,
  all: readonly HiddenTable[],
  kept: readonly string[],
): Edit[] {
  const { use, plan } = table;
  const hindrance = whyNotEnclosed(table);
  if (hindrance)
    table.refuse(
      hindrance.column ?? table.obstacle!.column,
      table.obstacle!.position,
      hindrance.advice,
    );

  const joined = new Map(
    kept.map((name, index) => [
      name,
      plan.text.quote(`acl_shown_${index}_${use.source.label!.value}`),
    ]),
  );
  const joins = [...joined].map(([name, alias]) => joinFor(table, name, alias)).join('');
  const list = [table.columnList('operand', joined), ...unmappedColumns(table, all)].join(', ');
  const { start, end } = use.table.reference;
  const isGroupedByKey = plan.dialect.grouped === 'repeat' && plan.isGroupedByKey(use);
  return [
    { at: start, rank: OPENS_TABLE, write: () => `(SELECT ${list} FROM ` },
    { at: end, rank: AFTER_ITEM, write: () => joins },
    { at: end, rank: CLOSES_TABLE, write: () => `) ${use.qualifier} ` },
    ...(isGroupedByKey ? [groupByDependents(table)] : []),
    ...(plan.dialect.namesAsDeclared ? [] : namesAsSpelled(table)),
  ];
}

/** What keeps a table from being enclosed, and the column that is to blame if one is. */
export function whyNotEnclosed({
  use,
  plan,
  columns,
}: HiddenTable): { advice: string; column?: string } | undefined {
  if (use.isTarget) return { advice: BE_PLAIN };
  for (const column of columns.keys()) {
    const { obstacle, filters } = use.columns.get(column)!;
    if (obstacle?.call === 'MATCH')
      return { column, advice: 'A full-text index knows every value' };
    if (filters.length > 0)
      return { column, advice: 'Deleted rows would be returned. Name only plain columns' };
  }
  if (use.hasEarlierCondition)
    return { advice: 'Embed a builder that has no protection of its own' };
  const losesLock = use.block.clauses.lock && !plan.dialect.locksDerivedTables;
  return losesLock ? { advice: `The rows could not be locked. ${BE_PLAIN}` } : undefined;
}

/** Bare where one could be a function of the row, and none that could be an outer hidden column. */
function unmappedColumns({ use, plan }: HiddenTable, all: readonly HiddenTable[]): string[] {
  const taken = all.flatMap((other) => [other.use.source.label!.value, ...other.columns.keys()]);
  const unsafe = new Set(taken.map(looseName));
  const names = use.unmapped
    .map(({ name }) => name!)
    .filter(({ value }) => !unsafe.has(looseName(value)) && !ROW_FUNCTION.test(value));
  const prefix = plan.dialect.hasRowValues ? '' : `${use.qualifier}.`;
  const byName = new Map(names.map((name) => [looseName(name.value), plan.text.stored(name)]));
  return [...byName.values()].map((name) => prefix + plan.text.quote(name));
}

/** PostgreSQL knows that a table's columns follow from its key, but not a derived table's. */
function groupByDependents(table: HiddenTable): Edit {
  const { use, plan, catalog } = table;
  const isPerGroup = (mention: Mention): boolean => plan.isPerGroup(mention, use.block);
  const isListed = (row: Mention): boolean => !row.name && !!plan.text.itemOf(row);
  const isAll = use.stars.length > 0 || use.rows.some(isListed);
  const columns = [...use.columns.values()];
  const needed = columns.filter(({ mentions }) => isAll || mentions.some(isPerGroup));
  const values = use.rows.filter((row) => isPerGroup(row) && !isListed(row));
  const isUnmapped = (row: Mention): boolean =>
    use.unmapped.includes(row) && !ROW_FUNCTION.test(row.name!.value);

  const odd = (values.every(isUnmapped) ? needed : columns).find(({ column }) =>
    UNGROUPABLE.has(column.type),
  );
  if (odd) {
    const { column, position } = table.obstacle!;
    table.refuse(
      column,
      position,
      `The ${odd.column.type as string} column "${odd.column.databaseName}" would have to be grouped by`,
    );
  }
  const terms = new Set([
    ...needed.map(({ column }) => `${use.qualifier}.${catalog.escape(column.databaseName)}`),
    ...values.map((row) => (isUnmapped(row) ? plan.text.textOf(row) : `${use.qualifier}.*`)),
  ]);
  const added = [...terms].map((term) => `, ${term}`).join('');
  return { at: plan.text.end(use.block.clauses.group!), rank: AFTER_GROUP_BY, write: () => added };
}

/** MySQL names a table's column as the select spells it, but a derived table's as that does. */
function namesAsSpelled({ use, plan: { text } }: HiddenTable): Edit[] {
  return [...use.columns].flatMap(([declared, { mentions }]) =>
    mentions
      .filter(
        (one) =>
          one.isOperand && one.name!.value !== declared && text.itemOf(one)?.alias === 'none',
      )
      .filter(({ place }) => place.block === use.block)
      .map((one) => ({
        at: text.start(one),
        until: text.end(one),
        rank: REPLACES,
        write: () => `${text.textOf(one)} AS ${text.quote(one.name!.value)} `,
      })),
  );
}
