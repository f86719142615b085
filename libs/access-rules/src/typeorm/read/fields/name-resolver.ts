import { CONDITION_START } from '../../../sql/scanner/marks.js';
import type { Mention } from '../../../sql/scanner/mentions.js';
import type { Block, Clause, Place, Source } from '../../../sql/scanner/outline.js';
import type { Name } from '../../../sql/scanner/scan-result.js';
import { looseName } from '../../../sql/scanner/syntax.js';
import { MASK_DIALECTS, type MaskDialect } from './mask-dialect.js';
import type { StatementText } from './statement-text.js';
import type { TableUse } from './table-use.js';

/** Clauses in which a bare name may be that of a result column. */
const SEE_RESULTS: readonly Clause[] = ['group', 'having', 'order'];
/** Clauses in which a name sees only some of its block's tables, and may go on to outer ones. */
const SEE_PART: readonly Clause[] = ['from', 'using', 'names', 'other'];
const SYSTEM_COLUMN = /^(?:ctid|xmin|xmax|cmin|cmax|tableoid)$/i;

/**
 * Tells each table which names of the statement read it. A name is masked where it stands only if
 * it is certain what it means. Every table that it may mean otherwise gets an obstacle.
 */
export class NameResolver {
  private readonly dialect: MaskDialect;
  private readonly spread = new Map<Block, Set<string>>();

  constructor(
    private readonly text: StatementText,
    private readonly uses: ReadonlyMap<Source, TableUse>,
  ) {
    this.dialect = MASK_DIALECTS[text.syntax];
  }

  run(): void {
    const { mentions, cursor, outline, sql } = this.text;
    for (const mention of mentions) {
      if (mention.name) this.resolve(mention);
      else this.resolveStar(mention);
    }
    cursor.tokens.forEach(({ start, end, type }, index) => {
      if (type !== 'opaque' || !sql.startsWith(CONDITION_START, start)) return;
      this.noteEarlierCondition(sql.slice(start, end), outline.places[index]);
    });
  }

  private resolve(mention: Mention): void {
    const passed: Source[] = [];
    const isBare = mention.qualifiers.length === 0;
    let isCertain = mention.isOperand;
    for (let place: Place | undefined = mention.place; place; place = place.block.outer) {
      const { block, clause } = place;
      if (
        block.kind === 'tail' ||
        block.kind === 'movable' ||
        (block.isCompound && clause === 'order')
      ) {
        this.spreadFrom(block, mention);
        isCertain = false;
      }
      const sources = block.sources.filter(
        (source) => isBare || this.mayName(mention, source, place),
      );
      const holders = sources.filter((source) => this.holds(source, mention));
      const hasUnknown = sources.some((source) => !this.uses.has(source) || source.isDisguised);
      const isJoined =
        clause === 'from' &&
        !isBare &&
        holders.length === 1 &&
        this.text.isJoinedBefore(holders[0]!, mention);
      const seesPart = SEE_PART.includes(clause) && !isJoined;
      if (clause === 'using' || (seesPart && place !== mention.place)) isCertain = false;
      if (isBare && this.mayBeResult(mention, place, holders, hasUnknown)) isCertain = false;

      for (const source of sources) {
        const isSole = holders.length === 1 && holders[0] === source;
        const isClear = isSole && !this.isShadowed(source, [...passed, ...block.sources]);
        this.note(source, mention, isCertain && isClear, holders.length > 0, place);
      }
      // USING names the columns of the two sides of its join, and never an outer table's.
      if (clause === 'using') return;
      const isBound =
        !isBare &&
        this.dialect.bindsToAlias &&
        sources.some(
          (one) => !one.isDisguised && this.text.isLabel(mention.qualifiers[0]!, one.label!),
        );
      // MySQL's HAVING passes over a column that is neither selected nor grouped.
      const mayGoOn = seesPart || (clause === 'having' && this.dialect.grouped === 'nothing');
      if ((holders.length > 0 || isBound) && !mayGoOn && mention.qualifiers.length < 2) return;
      if (holders.length > 0 || hasUnknown || (!isBare && sources.length > 0)) isCertain = false;
      for (const source of block.sources) passed.push(source);
    }
  }

  private resolveStar(mention: Mention): void {
    const { text } = this;
    const { block } = mention.place;
    const isItem = text.itemOf(mention)?.alias === 'none';
    const isBare = mention.qualifiers.length === 0;
    const own = block.sources.filter(
      (source) => isBare || this.mayName(mention, source, mention.place),
    );
    const isPlain = (source: Source): boolean =>
      !!source.label && !source.isDisguised && !this.isShadowed(source, block.sources);
    const canExpand =
      isItem &&
      own.every(isPlain) &&
      (isBare
        ? !block.isNatural && !block.clauses.using
        : own.length === 1 && text.isLabel(mention.qualifiers.at(-1)!, own[0]!.label!));
    if (!canExpand && !isBare) return this.resolve(mention);
    for (const source of own) {
      if (canExpand) this.uses.get(source)?.stars.push(mention);
      else this.uses.get(source)?.readsWholeRow(mention, text.start(mention));
    }
  }

  private note(
    source: Source,
    mention: Mention,
    isCertain: boolean,
    isHeld: boolean,
    place?: Place,
  ): void {
    const use = this.uses.get(source);
    if (!use) return;
    const { name, qualifiers } = mention;
    const position = this.text.start(mention);
    if (!name) return use.readsWholeRow(mention, position);
    for (const column of use.columnsLike(name)) {
      const isIt = this.text.isColumn(name, column.column.databaseName);
      if (!isIt && this.text.syntax === 'postgres') continue;
      // Soft deletion goes on working. That a row is deleted is no secret, only when.
      if (column.column.isDeleteDate && this.text.isNullFilter(mention)) {
        column.filters.push(mention);
        continue;
      }
      column.mentions.push(mention);
      if (!isCertain || !isIt) column.obstacle ??= mention;
    }
    if (isHeld) return;
    if (qualifiers.length > 0) use.unmapped.push(mention);
    if (!this.dialect.hasRowValues || mention.place.clause === 'lock') return;
    const mayBeRow =
      qualifiers.length > 0 ? !SYSTEM_COLUMN.test(name.value) : this.isCalled(source, name, place);
    if (mayBeRow) use.readsWholeRow(mention, position);
  }

  /** Gives the mention, as an uncertain one, to every table that it could reach from this block. */
  private spreadFrom(block: Block, mention: Mention): void {
    const done = this.spread.get(block) ?? new Set();
    const key = this.text.textOf(mention);
    if (done.has(key)) return;
    this.spread.set(block, done.add(key));
    for (const [source, use] of this.uses) {
      if (block.kind === 'movable' && isWithin(use.block, block)) continue;
      // A write's target is reached on the way up or not at all, unless the block moves.
      if (use.isTarget && block.kind !== 'movable') continue;
      if (mention.qualifiers.length > 0 && !this.mayName(mention, source)) continue;
      this.note(source, mention, false, this.holds(source, mention));
    }
  }

  private mayName({ qualifiers }: Mention, source: Source, place?: Place): boolean {
    return this.isCalled(source, qualifiers.at(-1)!, place);
  }

  /** RETURNING has further names for the target: its table's, `old` and `new`. */
  private isCalled({ label, table }: Source, { value }: Name, place?: Place): boolean {
    const wanted = looseName(value);
    if (label && looseName(label.value) === wanted) return true;
    if (table?.role !== 'target') return false;
    const isVersion = place?.clause === 'list' && (wanted === 'OLD' || wanted === 'NEW');
    return isVersion || looseName(table.name.value) === wanted;
  }

  /** Whether the source certainly has the column, under that qualifier if there is one. */
  private holds(source: Source, { name, qualifiers }: Mention): boolean {
    const use = this.uses.get(source);
    if (!use || !name || source.isDisguised) return false;
    if (qualifiers.length > 0 && !this.text.isLabel(qualifiers.at(-1)!, source.label!))
      return false;
    return use
      .columnsLike(name)
      .some(({ column }) => this.text.isColumn(name, column.databaseName));
  }

  /** Whether another source could capture the names in a condition that is written for this one. */
  private isShadowed(source: Source, others: readonly Source[]): boolean {
    return others.some((other) => other !== source && this.isCalled(other, source.label!));
  }

  private mayBeResult(
    mention: Mention,
    { block, clause }: Place,
    holders: Source[],
    hasUnknown: boolean,
  ): boolean {
    if (!SEE_RESULTS.includes(clause)) return false;
    const isOther = (own: Mention | undefined): boolean =>
      !own?.name ||
      holders.length === 0 ||
      looseName(own.name.value) !== looseName(mention.name!.value) ||
      !this.holds(holders[0]!, own);
    return (
      hasUnknown ||
      this.text.itemsNamed(block, mention.name!).some((item) => isOther(this.text.mentionOf(item)))
    );
  }

  private noteEarlierCondition(condition: string, start: Place | undefined): void {
    for (let place = start; place; place = place.block.outer) {
      const read = place.block.sources
        .flatMap((source) => this.uses.get(source) ?? [])
        .filter(({ qualifier }) => condition.includes(`${qualifier}.`));
      for (const use of read) use.hasEarlierCondition = true;
      if (read.length > 0) return;
    }
  }
}

function isWithin(inner: Block | undefined, outer: Block): boolean {
  while (inner && inner !== outer) inner = inner.outer?.block;
  return !!inner;
}
