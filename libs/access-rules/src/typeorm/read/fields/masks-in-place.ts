import type { Mention } from '../../../sql/scanner/mentions.js';
import type { Range, Source } from '../../../sql/scanner/outline.js';
import type { Edit } from '../walker/plan.js';
import { type FieldPlan, placeIn } from './field-plan.js';
import type { HiddenTable } from './hidden-table.js';
import { REPLACES } from './ranks.js';

/** Turns each mention of a hidden column into a CASE where it stands, and writes each `*` out. */
export function masksInPlace(plan: FieldPlan, tables: readonly HiddenTable[]): Edit[] {
  const stars = new Set(tables.flatMap(({ use }) => use.stars));
  return [
    ...tables.flatMap(mentionEdits),
    ...[...stars].map((star) => starEdit(plan, star, tables)),
  ];
}

function mentionEdits(table: HiddenTable): Edit[] {
  const { use, plan } = table;
  return [...table.columns.keys()].flatMap((name) => {
    const column = use.columns.get(name)!;
    const masks = column.mentions.map((mention) => {
      if (use.isTarget && plan.dialect.assignsInTurn) assertUnassigned(table, name, mention);
      const resultName = plan.dialect.namesAsDeclared ? name : mention.name!.value;
      const alias =
        plan.text.itemOf(mention)?.alias === 'none' ? ` AS ${plan.text.quote(resultName)}` : '';
      return replace(plan, mention, table.read(column, plan.purposeOf(mention)) + alias);
    });
    // In brackets, so that no operator before it can take the date itself.
    const filters = column.filters.map((filter) =>
      replace(
        plan,
        { from: filter.from, to: filter.to + 2 },
        `(${plan.text.textOf(filter)} IS NULL)`,
      ),
    );
    return [...masks, ...filters];
  });
}

function starEdit(plan: FieldPlan, star: Mention, tables: readonly HiddenTable[]): Edit {
  const listOf = (source: Source): string =>
    tables.find(({ use }) => use.source === source)?.columnList(plan.purposeOf(star)) ??
    `${plan.text.spell(source.label!)}.*`;
  const sources = star.place.block.sources.filter(
    (source) => star.qualifiers.length === 0 || plan.bySource.get(source)?.stars.includes(star),
  );
  return replace(plan, star, sources.map(listOf).join(', '));
}

function replace({ text }: FieldPlan, range: Range, sql: string): Edit {
  return {
    at: text.start(range),
    until: text.end(range),
    rank: REPLACES,
    write: () => ` ${sql} `,
  };
}

/** The condition would be judged by the new value, and could show what the stored one hides. */
function assertUnassigned(table: HiddenTable, name: string, mention: Mention): void {
  const { use, plan, catalog } = table;
  if (placeIn(use.block, mention)?.clause !== 'set') return;
  const position = plan.text.start(mention);
  const condition = table.columns.get(name)!.condition.toLowerCase();
  const isRead = (column: string): boolean =>
    [column, catalog.escape(column)].some((one) =>
      condition.includes(`${use.qualifier}.${one}`.toLowerCase()),
    );
  const changed = plan.text.assigned
    .filter(({ start }) => start < position)
    .slice(0, -1)
    .flatMap((assigned) => use.columnsLike(assigned))
    .find(({ column }) => isRead(column.databaseName));
  if (changed)
    table.refuse(
      name,
      position,
      `Its rule reads "${changed.column.propertyPath}", so assign that last`,
    );
}
