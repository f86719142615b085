import { Cursor } from '../../../sql/scanner/cursor.js';
import { findMentions, type Mention } from '../../../sql/scanner/mentions.js';
import { type Block, Outline, type Range, type Source } from '../../../sql/scanner/outline.js';
import type { Name } from '../../../sql/scanner/scan-result.js';
import { scan } from '../../../sql/scanner/scanner.js';
import { type SelectItem, selectItems, splitAtCommas } from '../../../sql/scanner/select-items.js';
import { foldCase, looseName, type Syntax, truncateName } from '../../../sql/scanner/syntax.js';
import type { Token } from '../../../sql/scanner/token.js';
import { tokenize } from '../../../sql/scanner/tokenizer.js';

/** A statement read closely enough to tell what each of its names stands for. */
export class StatementText {
  readonly cursor: Cursor;
  readonly outline = new Outline();
  readonly mentions: readonly Mention[];
  readonly assigned: readonly Name[];
  /** The commas and opening brackets of FROM clauses. */
  private readonly dividers: readonly Token[];
  private readonly byStart = new Map<number, Mention>();
  private readonly items = new Map<Block, SelectItem[]>();
  private readonly itemsByStart = new Map<number, SelectItem>();

  constructor(
    readonly sql: string,
    readonly syntax: Syntax,
  ) {
    const lexed = tokenize(sql, syntax);
    scan(sql, syntax, lexed, this.outline);
    this.cursor = new Cursor(sql, syntax, lexed.tokens);
    const { read, assigned } = findMentions(this.cursor, (index) => this.outline.places[index]);
    this.dividers = lexed.tokens.filter(
      ({ key }, index) => (key === ',' || key === '(') && !this.outline.places[index],
    );
    this.mentions = read;
    this.assigned = assigned;
    for (const mention of read) this.byStart.set(mention.from, mention);
    for (const block of this.outline.blocks) {
      const items = block.clauses.list ? selectItems(this.cursor, block.clauses.list) : [];
      this.items.set(block, items);
      for (const item of items) this.itemsByStart.set(item.from, item);
    }
  }

  start({ from }: Range): number {
    return this.cursor.tokens[from]!.start;
  }

  end({ to }: Range): number {
    return this.cursor.tokens[to - 1]!.end;
  }

  textOf(range: Range): string {
    return this.sql.slice(this.start(range), this.end(range));
  }

  /** A name as SQL. SQLite takes a string for a name only in some places. */
  spell({ start, end, value }: Name): string {
    const text = this.sql.slice(start, end);
    return text.startsWith("'") ? `"${value.replaceAll('"', '""')}"` : text;
  }

  /** Any text as a name. The `escape` of TypeORM 0.3 leaves a quote in it as it is. */
  quote(name: string): string {
    const mark = this.syntax === 'mysql' ? '`' : '"';
    return mark + name.replaceAll(mark, mark + mark) + mark;
  }

  /** A name as the database keeps it. */
  stored({ value, isQuoted }: Name): string {
    return this.syntax === 'postgres' ? truncateName(isQuoted ? value : foldCase(value)) : value;
  }

  isColumn(name: Name, databaseName: string): boolean {
    if (this.syntax === 'postgres') return this.stored(name) === truncateName(databaseName);
    return foldCase(name.value) === foldCase(databaseName);
  }

  /** Whether MySQL tells aliases apart by their case depends on the server. */
  isLabel(name: Name, label: Name): boolean {
    if (this.syntax === 'sqlite') return foldCase(name.value) === foldCase(label.value);
    return this.stored(name) === this.stored(label);
  }

  /** Whether a mention in a FROM clause stands in the ON of a join that has the source in it. */
  isJoinedBefore({ table }: Source, mention: Mention): boolean {
    const [from, to] = [table!.start, this.start(mention)];
    const divides = ({ key, start, close }: Token): boolean =>
      start > from && start < to && (key === ',' || close > mention.from);
    return from < to && !this.dividers.some(divides);
  }

  /** Whether it is what an `IS NULL` in a WHERE or an ON tests. */
  isNullFilter({ to, place, isOperand }: Mention): boolean {
    const [is, value] = [this.cursor.tokens[to]!, { from: to + 1, to: to + 2 }];
    const isFilter = isOperand && (place.clause === 'where' || place.clause === 'from');
    return isFilter && is.key === 'IS' && this.textOf(value).toUpperCase() === 'NULL';
  }

  /** Whether an ORDER BY may mean the mention: itself, or its result column by name or number. */
  mayBeSortedBy(mention: Mention): boolean {
    const { tokens } = this.cursor;
    const first = tokens.findIndex(({ key }) => key === 'ORDER');
    const item = this.itemOf(mention);
    if (first < 0 || !item) return first >= 0 && mention.from > first;
    const name = typeof item.alias === 'string' ? mention.name : item.alias;
    return (
      !name ||
      tokens.some(
        ({ type }, index) =>
          type === 'opaque' && index > first && ['BY', ','].includes(tokens[index - 1]!.key),
      ) ||
      this.mentions.some(
        (other) =>
          other.from > first && looseName(other.name?.value ?? '') === looseName(name.value),
      )
    );
  }

  itemsOf(block: Block): readonly SelectItem[] {
    return this.items.get(block)!;
  }

  /** The entry of a select list that is nothing but this mention. */
  itemOf({ from, to }: Mention): SelectItem | undefined {
    const item = this.itemsByStart.get(from);
    return item?.expressionEnd === to ? item : undefined;
  }

  itemAround({ from, place }: Mention): SelectItem | undefined {
    return this.itemsOf(place.block).find((item) => item.from <= from && from < item.to);
  }

  /** The mention that an entry of a select list is, if it is nothing more. */
  mentionOf({ from, expressionEnd }: SelectItem): Mention | undefined {
    const mention = this.byStart.get(from);
    return mention?.to === expressionEnd ? mention : undefined;
  }

  /** The entries of a select list that a bare name may stand for. */
  itemsNamed(block: Block, { value }: Name): SelectItem[] {
    const wanted = looseName(value);
    return this.itemsOf(block).filter((item) => {
      const name = typeof item.alias === 'string' ? this.mentionOf(item)?.name : item.alias;
      return name && looseName(name.value) === wanted;
    });
  }

  /** The columns that a GROUP BY lists, themselves or by the alias or number of a result column. */
  groupedBy(block: Block): Mention[] {
    const { group } = block.clauses;
    const terms = group ? splitAtCommas(this.cursor, { from: group.from + 2, to: group.to }) : [];
    return terms.flatMap((term) => {
      const own = this.byStart.get(term.from);
      const numbered = this.itemsOf(block)[Number(this.textOf(term)) - 1];
      if (own?.to !== term.to) return (numbered && this.mentionOf(numbered)) ?? [];
      const named = own.name && own.qualifiers.length === 0 ? this.itemsNamed(block, own.name) : [];
      return [own, ...named.flatMap((item) => this.mentionOf(item) ?? [])];
    });
  }
}
