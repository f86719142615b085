import type { Mention } from '../../../sql/scanner/mentions.js';
import type { Block, Place, Source } from '../../../sql/scanner/outline.js';
import type { SelectItem } from '../../../sql/scanner/select-items.js';
import type { Syntax } from '../../../sql/scanner/syntax.js';
import type { EntityTable, Plan } from '../walker/plan.js';
import { MASK_DIALECTS, type MaskDialect, type Purpose } from './mask-dialect.js';
import { NameResolver } from './name-resolver.js';
import { StatementText } from './statement-text.js';
import { TableUse } from './table-use.js';

const plans = new WeakMap<Plan, FieldPlan>();

/** How a statement reads the columns of its tables. Like its plan, it knows no user and no rule. */
export class FieldPlan {
  readonly text: StatementText;
  readonly dialect: MaskDialect;
  readonly byTable = new Map<EntityTable, TableUse>();
  readonly bySource = new Map<Source, TableUse>();
  /** The expressions in select lists that have no alias, and can be given their text for one. */
  readonly namedByText: { readonly item: SelectItem; readonly block: Block }[] = [];

  static of(plan: Plan, syntax: Syntax): FieldPlan {
    let known = plans.get(plan);
    if (!known) plans.set(plan, (known = new FieldPlan(plan, syntax)));
    return known;
  }

  private constructor({ sql, tables }: Plan, syntax: Syntax) {
    const text = (this.text = new StatementText(sql, syntax));
    this.dialect = MASK_DIALECTS[syntax];
    const byStart = new Map(tables.map((table) => [table.reference.start, table]));
    for (const block of text.outline.blocks) {
      // Nothing sees the column's name in a subquery that gives a value.
      const isNamed =
        block.kind === 'write' || ['from', 'other', undefined].includes(block.outer?.clause);
      for (const item of isNamed ? text.itemsOf(block) : []) {
        if (!text.mentionOf(item) && this.canBeNamedByText(item))
          this.namedByText.push({ item, block });
      }
      for (const source of block.sources) {
        const table = source.table && byStart.get(source.table.start);
        if (!table) continue;
        const use = new TableUse(table, block, source, text.spell(source.label!));
        this.byTable.set(table, use);
        this.bySource.set(source, use);
      }
    }
    new NameResolver(text, this.bySource).run();
    for (const use of this.byTable.values()) this.findObstacles(use);
  }

  isGroupedByKey(use: TableUse): boolean {
    const terms = this.text.groupedBy(use.block);
    const { primaryColumns } = use.table.entities[0]!;
    const isGrouped = (name: string): boolean =>
      !!use.columns.get(name)?.mentions.some((mention) => terms.includes(mention));
    return (
      primaryColumns.length > 0 &&
      primaryColumns.every(({ databaseName }) => isGrouped(databaseName))
    );
  }

  /** Whether a mention is worked out for each group of the block, rather than for each row. */
  isPerGroup(mention: Mention, block: Block): boolean {
    if (!block.clauses.group && !block.clauses.having) return false;
    if (mention.isAggregated && mention.place.block === block) return false;
    return !['from', 'using', 'where', 'lock', undefined].includes(placeIn(block, mention)?.clause);
  }

  purposeOf(mention: Mention): Purpose {
    const { from, to, place, call, isAggregated } = mention;
    const { tokens } = this.text.cursor;
    const isResult = !place.block.outer || place.block.kind === 'write';
    if (this.text.itemOf(mention)) return isResult ? 'result' : 'operand';
    if (!isAggregated || tokens[from - 1]!.key !== '(' || tokens[to]!.key !== ')') return 'operand';
    const item = isResult && (call === 'MIN' || call === 'MAX') && this.text.itemAround(mention);
    return item && item.from === from - 2 && item.expressionEnd === to + 1 ? 'extreme' : 'argument';
  }

  /** Whether a result column with no alias can be given its text for one, as the database would. */
  private canBeNamedByText(item: SelectItem): boolean {
    const { tokens } = this.text.cursor;
    const first = tokens[item.from]!;
    const isBracketed = first.close === item.to - 1 && tokens[item.from + 1]!.key !== 'SELECT';
    // Drivers replace a placeholder inside a name too, and each database has its way with comments.
    return (
      item.alias === 'none' && !isBracketed && !/[:?#\\]|--|\/\*|^\+/.test(this.text.textOf(item))
    );
  }

  /** Adds the places where it is clear what a name means, but an expression cannot stand in for it. */
  private findObstacles(use: TableUse): void {
    const { block } = use;
    const { list } = block.clauses;
    // PostgreSQL's RETURNING WITH (OLD AS …) gives the row names of the caller's choice.
    if (use.isTarget && list && this.text.cursor.tokens[list.from]!.key === 'WITH') {
      use.obstacle ??= this.text.start(list);
    }
    const isByKey = !!block.clauses.group && this.isGroupedByKey(use);
    for (const column of use.columns.values()) {
      column.obstacle ??= column.mentions.find(
        (mention) =>
          mention.call === 'MATCH' ||
          this.upsetsGrouping(mention, block, isByKey) ||
          (!use.isTarget && this.losesName(mention)),
      );
    }
  }

  private upsetsGrouping(mention: Mention, block: Block, isByKey: boolean): boolean {
    const { grouped } = this.dialect;
    if (grouped === 'anything' || !this.isPerGroup(mention, block)) return false;
    if (grouped === 'repeat') return !isByKey && mention.place.block !== block;
    // HAVING sees only the columns that are selected or grouped, and not those of a condition.
    return !isByKey || placeIn(block, mention)!.clause === 'having';
  }

  private losesName(mention: Mention): boolean {
    if (!this.dialect.namesByText || mention.place.clause !== 'list') return false;
    if (this.text.itemOf(mention)) return false;
    const item = this.text.itemAround(mention);
    return typeof item?.alias === 'string' && !this.canBeNamedByText(item);
  }
}

/** Where in an outer block a mention stands. */
export function placeIn(block: Block, mention: Mention): Place | undefined {
  let place: Place | undefined = mention.place;
  while (place && place.block !== block) place = place.block.outer;
  return place;
}
