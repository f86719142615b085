import { AccessRuleError } from '../../../errors/access-rule.error.js';
import type { Mention } from '../../../sql/scanner/mentions.js';
import type { Source } from '../../../sql/scanner/outline.js';
import { fragmentAt, looseName } from '../../../sql/scanner/syntax.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import type { Edit, EntityTable } from '../walker/plan.js';
import { type FieldPlan, placeIn } from './field-plan.js';
import type { Purpose } from './mask-dialect.js';
import type { StatementText } from './statement-text.js';
import type { ColumnUse, TableUse } from './table-use.js';

/** A column that is hidden in some rows. */
export interface Hidden {
  readonly field: string;
  /** Holds in the rows where it is not. */
  readonly condition: string;
}

/** By table, and by the column's name in it. */
export type HiddenColumns = ReadonlyMap<TableUse, ReadonlyMap<string, Hidden>>;

// Among the edits at one position.
const AFTER_ITEM = -1;
const CLOSES_TABLE = 1;
const OPENS_TABLE = 4;
const REPLACES = 6;

/** MySQL's longest name for a result column, and for a column of a derived table. */
const [LONGEST_RESULT, LONGEST_COLUMN] = [255, 64];
const ROW_FUNCTION = /^(?:row_to_json|to_jsonb?)$/i;

/**
 * Hides columns in one statement. Each mention becomes a CASE where it stands. Where one cannot,
 * its table is enclosed: swapped for a derived table that has the CASE in the column's place.
 */
export class MaskWriter {
  readonly edits: Edit[] = [];
  readonly enclosed = new Set<EntityTable>();
  private readonly text: StatementText;

  constructor(
    private readonly plan: FieldPlan,
    private readonly hidden: HiddenColumns,
    private readonly catalog: Catalog,
  ) {
    this.text = plan.text;
  }

  write(): this {
    const stars = new Set<Mention>();
    for (const [use, columns] of this.hidden) {
      const names = [...columns.keys()];
      const blocked = names.find((name) => use.columns.get(name)!.obstacle);
      if (blocked !== undefined)
        this.enclose(use, blocked, this.text.start(use.columns.get(blocked)!.obstacle!));
      else if (use.obstacle !== undefined) this.enclose(use, names[0]!, use.obstacle);
      else {
        for (const name of names) this.maskMentions(use, use.columns.get(name)!);
        for (const star of use.stars) stars.add(star);
      }
    }
    for (const star of stars) this.expand(star);
    if (this.plan.dialect.namesByText) this.keepNames();
    return this;
  }

  private maskMentions(use: TableUse, column: ColumnUse): void {
    const { text, plan, catalog } = this;
    for (const mention of column.mentions) {
      if (use.isTarget && plan.dialect.assignsInTurn) this.assertUnassigned(use, column, mention);
      const item = text.itemOf(mention);
      const name = plan.dialect.namesAsDeclared ? column.column.databaseName : mention.name!.value;
      const alias = item?.alias === 'none' ? ` AS ${catalog.escape(name)}` : '';
      this.replace(mention, this.valueOf(use, column, this.purposeOf(mention)) + alias);
    }
  }

  private expand(star: Mention): void {
    const { plan, text } = this;
    const isMasked = (use: TableUse | undefined): use is TableUse =>
      !!use && this.hidden.has(use) && !this.enclosed.has(use.table);
    const listOf = (source: Source): string => {
      const use = plan.bySource.get(source);
      return isMasked(use)
        ? this.columnList(use, this.purposeOf(star))
        : `${text.spell(source.label!)}.*`;
    };
    const sources = star.place.block.sources.filter(
      (source) => star.qualifiers.length === 0 || plan.bySource.get(source)?.stars.includes(star),
    );
    this.replace(star, sources.map(listOf).join(', '));
  }

  private enclose(use: TableUse, cause: string, position: number): void {
    const { table, block, qualifier } = use;
    const refuse = (reason: string): never => this.refuse(use, cause, position, reason);
    if (use.isTarget) refuse('Name it as a plain column, qualified with its table');
    if (use.columns.get(cause)!.obstacle?.call === 'MATCH')
      refuse('A full-text index knows every value');
    if (use.hasEarlierCondition) refuse('Embed a builder that has no protection of its own');
    if (block.clauses.lock && !this.plan.dialect.locksDerivedTables) {
      refuse('The rows could not be locked. Name it as a plain column, qualified with its alias');
    }
    const list = [this.columnList(use, 'operand'), ...this.unmappedColumns(use)].join(', ');
    this.enclosed.add(table);
    this.edits.push(
      { at: table.reference.start, rank: OPENS_TABLE, write: () => `(SELECT ${list} FROM ` },
      { at: table.reference.end, rank: CLOSES_TABLE, write: () => `) ${qualifier} ` },
    );
    if (this.plan.dialect.grouped === 'repeat' && this.plan.isGroupedByKey(use)) {
      this.groupByDependents(use, refuse);
    }
  }

  /** Bare, so that none can be a function of the row, and none that could be an outer hidden one. */
  private unmappedColumns(use: TableUse): string[] {
    const taken = [...this.hidden].flatMap(([other, columns]) => [
      other.source.label!.value,
      ...columns.keys(),
    ]);
    const unsafe = new Set(taken.map(looseName));
    const names = use.unmapped
      .map(({ name }) => name!)
      .filter(({ value }) => !unsafe.has(looseName(value)) && !ROW_FUNCTION.test(value));
    const prefix = this.plan.dialect.hasRowValues ? '' : `${use.qualifier}.`;
    const byName = new Map(names.map((name) => [looseName(name.value), this.text.stored(name)]));
    return [...byName.values()].map((name) => prefix + this.catalog.escape(name));
  }

  /** PostgreSQL knows that a table's columns follow from its key, but not a derived table's. */
  private groupByDependents(use: TableUse, refuse: (reason: string) => never): void {
    const { plan, text, catalog } = this;
    const isPerGroup = (mention: Mention): boolean => plan.isPerGroup(mention, use.block);
    const isListed = (row: Mention): boolean => !row.name && !!text.itemOf(row);
    const isAll = use.stars.length > 0 || use.rows.some(isListed);
    const needed = [...use.columns.values()].filter(
      ({ mentions }) => isAll || mentions.some(isPerGroup),
    );
    const others = use.rows.filter((row) => isPerGroup(row) && !isListed(row));
    const compared = others.some((row) => !use.unmapped.includes(row))
      ? [...use.columns.values()]
      : needed;
    const json = compared.find(({ column }) => column.type === 'json');
    if (json) refuse(`The json column "${json.column.databaseName}" would have to be grouped by`);
    const terms = new Set([
      ...needed.map(({ column }) => `${use.qualifier}.${catalog.escape(column.databaseName)}`),
      ...others.map((row) =>
        use.unmapped.includes(row) ? text.textOf(row) : `${use.qualifier}.*`,
      ),
    ]);
    const added = [...terms].map((term) => `, ${term}`).join('');
    this.edits.push({
      at: text.end(use.block.clauses.group!),
      rank: CLOSES_TABLE + 1,
      write: () => added,
    });
  }

  /** Gives each result column whose text has changed the name that it had. */
  private keepNames(): void {
    const { text, plan, catalog } = this;
    const changes = this.edits.map(({ at }) => at);
    for (const block of text.outline.blocks) {
      for (const item of text.itemsOf(block)) {
        if (item.alias !== 'none' || text.mentionOf(item)) continue;
        const [start, end] = [text.start(item), text.end(item)];
        if (!changes.some((at) => at >= start && at < end) || !plan.canBeNamedByText(item))
          continue;
        const isCut = !plan.dialect.namesAsDeclared;
        if (isCut && block.outer && end - start > LONGEST_COLUMN) continue;
        const name = text.textOf(item).slice(0, isCut ? LONGEST_RESULT : undefined);
        this.edits.push({ at: end, rank: AFTER_ITEM, write: () => ` AS ${catalog.escape(name)} ` });
      }
    }
  }

  /** The condition would be judged by the new value, and could show what the stored one hides. */
  private assertUnassigned(use: TableUse, { column }: ColumnUse, mention: Mention): void {
    if (placeIn(use.block, mention)?.clause !== 'set') return;
    const position = this.text.start(mention);
    const condition = this.hidden.get(use)!.get(column.databaseName)!.condition.toLowerCase();
    const isRead = (name: string): boolean =>
      [name, this.catalog.escape(name)].some((one) =>
        condition.includes(`${use.qualifier}.${one}`.toLowerCase()),
      );
    const earlier = this.text.assigned.filter(({ start }) => start < position).slice(0, -1);
    const changed = earlier
      .flatMap((name) => use.columnsLike(name))
      .find((one) => isRead(one.column.databaseName));
    if (!changed) return;
    const reason = `Its rule reads "${changed.column.propertyPath}", so assign that last`;
    this.refuse(use, column.databaseName, position, reason);
  }

  private columnList(use: TableUse, purpose: Purpose): string {
    const hidden = this.hidden.get(use)!;
    const entries = [...use.columns].map(([name, column]) => {
      const value = this.valueOf(use, column, purpose);
      return hidden.has(name) ? `${value} AS ${this.catalog.escape(name)}` : value;
    });
    return entries.join(', ');
  }

  private valueOf(use: TableUse, { column }: ColumnUse, purpose: Purpose): string {
    const sql = `${use.qualifier}.${this.catalog.escape(column.databaseName)}`;
    const condition = this.hidden.get(use)!.get(column.databaseName)?.condition;
    return condition
      ? this.plan.dialect.mask({ sql, condition, column, purpose }, this.catalog)
      : sql;
  }

  private purposeOf(mention: Mention): Purpose {
    const { tokens } = this.text.cursor;
    const { block } = mention.place;
    if (this.text.itemOf(mention))
      return block.outer && block.kind !== 'write' ? 'operand' : 'result';
    const isAlone = tokens[mention.from - 1]!.key === '(' && tokens[mention.to]!.key === ')';
    return isAlone && mention.isAggregated ? 'argument' : 'operand';
  }

  private replace(mention: Mention, sql: string): void {
    const { text } = this;
    const [at, until] = [text.start(mention), text.end(mention)];
    this.edits.push({ at, until, rank: REPLACES, write: () => ` ${sql} ` });
  }

  private refuse(use: TableUse, column: string, position: number, advice: string): never {
    const { field } = this.hidden.get(use)!.get(column)!;
    throw cannotHide(`${use.table.entities[0]!.name}.${field}`, this.text.sql, position, advice);
  }
}

export function cannotHide(
  field: string,
  sql: string,
  position: number,
  advice: string,
): AccessRuleError {
  return new AccessRuleError(
    `Cannot hide the field ${field} in «${fragmentAt(sql, position)}». ${advice}.`,
  );
}
