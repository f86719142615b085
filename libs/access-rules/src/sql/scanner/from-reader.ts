import { findCte } from './cte-reader.js';
import { type Cursor, UnknownSyntax } from './cursor.js';
import type { Clause, Outline } from './outline.js';
import type { CteScope, Name, Site, TableReference } from './scan-result.js';

/** What reading a FROM clause needs of the statement around it. */
export interface FromContext {
  readonly cursor: Cursor;
  readonly tables: TableReference[];
  readonly unplaced: Name[];
  readonly isStamped: boolean;
  readonly cteScope: CteScope | undefined;
  readonly outline: Outline | undefined;
  /** Reads the bracket at the cursor and all that it holds. */
  group(): void;
  /** Reads an expression up to the first token at its own level for which `ends` holds. */
  expression(ends: () => boolean): Site;
}

/**
 * Reads a FROM clause and decides where each table's condition goes: into the ON of the first
 * join that may leave the table out, or else up to the WHERE. Each method returns the tables whose
 * condition still has to be applied further up.
 */
export class FromReader {
  private readonly cursor: Cursor;

  constructor(
    private readonly context: FromContext,
    private readonly isOutermost: boolean,
  ) {
    this.cursor = context.cursor;
  }

  list(role: 'from' | 'join' = 'from'): TableReference[] {
    const waiting: TableReference[] = [];
    do this.joins(role, waiting);
    while (this.cursor.take(','));
    return waiting;
  }

  /** The table that a write changes. */
  target(hasAlias: boolean): TableReference {
    const { start } = this.cursor.token;
    const parts = this.nameParts();
    const alias = hasAlias && this.cursor.take('AS') ? this.cursor.name() : undefined;
    return this.record(parts, alias, start, 'target');
  }

  private joins(role: 'from' | 'join', waiting: TableReference[]): void {
    const { cursor } = this;
    let left = this.item(role);
    for (let length; (length = cursor.joinLength());) {
      const words = Array.from({ length }, (_, offset) => cursor.key(offset));
      cursor.index += length;
      const block = this.context.outline?.place?.block;
      if (block && words.includes('NATURAL')) block.isNatural = true;
      const right = this.item('join');
      const on = this.joinCondition();
      const keepsLeft = words.includes('LEFT') || words.includes('FULL');
      const keepsRight = words.includes('RIGHT') || words.includes('FULL');

      if (keepsRight) {
        // SQLite binds a comma as tightly as JOIN, so tables before it may be left out too.
        this.place(waiting.splice(0), undefined);
        this.place(left, keepsLeft ? undefined : on);
        left = [];
      }
      if (keepsLeft) this.place(right, keepsRight ? undefined : on);
      else if (on && !keepsRight) this.place(right, on);
      else for (const table of right) left.push(table);
    }
    for (const table of left) waiting.push(table);
  }

  private joinCondition(): Site | undefined {
    const { cursor } = this;
    if (cursor.take('USING')) {
      this.brackets('using');
      if (cursor.take('AS')) cursor.name();
      return undefined;
    }
    if (cursor.atUpsert() || !cursor.take('ON')) return undefined;
    return this.context.expression(
      () =>
        [',', 'ON', 'USING'].includes(cursor.key()) || !!cursor.joinLength() || cursor.atClause(),
    );
  }

  private item(role: 'from' | 'join'): TableReference[] {
    const { cursor } = this;
    const isPostgres = cursor.syntax === 'postgres';
    if (cursor.key() === 'LATERAL' && (isPostgres || cursor.key(1) === '(')) cursor.index++;
    if (isPostgres && cursor.key() === 'ROWS' && cursor.key(1) === 'FROM') {
      cursor.index += 2;
      return this.derived();
    }
    if (cursor.key() !== '(') return this.named(role);
    if (cursor.opensQuery()) return this.derived();

    cursor.index++;
    const { start } = cursor.token;
    const sources = this.context.outline?.sources;
    const first = sources?.length;
    const waiting = this.list(role);
    const isAlone = waiting[0]?.start === start && waiting[0].end === cursor.lastEnd;
    cursor.expect(')');
    // An alias on the brackets hides the names inside them from the clauses outside, and SQLite
    // may forget the alias of a table that is alone in them.
    const alias = this.alias();
    if (!alias && !(isAlone && cursor.syntax === 'sqlite')) return waiting;
    for (const source of sources?.slice(first) ?? []) source.isDisguised = true;
    sources?.push({ label: alias, isDisguised: true });
    this.place(waiting, undefined);
    this.columnNames();
    return [];
  }

  private named(role: 'from' | 'join'): TableReference[] {
    const { cursor, context } = this;
    const { start } = cursor.token;
    if (cursor.syntax === 'postgres') cursor.take('ONLY');
    if (cursor.key() === 'SELECT' || cursor.key() === 'TABLE') throw new UnknownSyntax();
    const parts = this.nameParts();
    if (cursor.key() === '(') {
      // A function; in SQLite it may be a virtual table that takes arguments.
      if (cursor.syntax === 'sqlite') context.unplaced.push(parts.at(-1)!);
      return this.derived();
    }
    if (cursor.syntax === 'postgres') cursor.take('*');
    if (cursor.syntax === 'mysql' && cursor.take('PARTITION')) this.brackets('names');
    const alias = this.alias();
    this.hints();

    const cte = parts.length === 1 && findCte(context.cteScope, parts[0]!, cursor.syntax);
    if (cte) cte.references.push({ name: parts[0]!, needsAlias: !alias });
    const table = cte ? [] : [this.record(parts, alias, start, this.isOutermost ? role : 'nested')];
    if (cte) context.outline?.sources.push({ label: alias ?? parts[0], isDisguised: false });
    if (!this.columnNames()) return table;
    if (context.outline) context.outline.sources.at(-1)!.isDisguised = true;
    this.place(table, undefined);
    return [];
  }

  private derived(): TableReference[] {
    const { cursor } = this;
    this.brackets();
    if (cursor.key() === 'WITH' && cursor.key(1) === 'ORDINALITY') cursor.index += 2;
    const isUnnamed = cursor.key() === 'AS' && cursor.key(1) === '(';
    if (isUnnamed) cursor.index++;
    const label = isUnnamed ? undefined : this.alias();
    this.context.outline?.sources.push({ label, isDisguised: false });
    this.columnNames();
    return [];
  }

  private nameParts(): Name[] {
    const parts = [this.cursor.name()];
    while (this.cursor.take('.')) parts.push(this.cursor.name());
    return parts;
  }

  private alias(): Name | undefined {
    const { cursor } = this;
    if (cursor.take('AS')) return cursor.name();
    const isKeyword =
      ['ON', 'USING', 'SELECT', 'FROM', 'TABLE', 'WITH'].includes(cursor.key()) ||
      cursor.atClause() ||
      cursor.joinLength() > 0 ||
      this.atHint();
    return cursor.isName() && !isKeyword ? cursor.name() : undefined;
  }

  private atHint(): boolean {
    const { cursor } = this;
    const [first, second] = [cursor.key(), cursor.key(1)];
    if (cursor.syntax === 'postgres') return first === 'TABLESAMPLE';
    if (cursor.syntax === 'sqlite')
      return first === 'NOT' || (first === 'INDEXED' && second === 'BY');
    return ['USE', 'FORCE', 'IGNORE'].includes(first) && (second === 'INDEX' || second === 'KEY');
  }

  private hints(): void {
    const { cursor } = this;
    while (this.atHint()) {
      const isByName = cursor.key() === 'INDEXED';
      cursor.index++;
      cursor.name();
      if (isByName) cursor.name();
      if (cursor.syntax === 'sqlite') continue;
      if (cursor.take('FOR') && !cursor.take('JOIN')) {
        cursor.name();
        cursor.expect('BY');
      }
      this.brackets(cursor.syntax === 'mysql' ? 'names' : 'from');
      if (cursor.take('REPEATABLE')) this.brackets();
    }
  }

  private columnNames(): boolean {
    if (this.cursor.key() !== '(') return false;
    this.brackets('names');
    return true;
  }

  private brackets(clause: Clause = 'from'): void {
    const { cursor, context } = this;
    if (cursor.key() !== '(') throw new UnknownSyntax();
    context.outline?.enter(clause, cursor.index);
    context.group();
    context.outline?.enter('from', cursor.index);
  }

  private record(
    parts: Name[],
    alias: Name | undefined,
    start: number,
    role: TableReference['role'],
  ): TableReference {
    const table: TableReference = {
      name: parts.at(-1)!,
      schema: parts.at(-2),
      alias,
      qualifier: (alias ? [alias] : parts).map((part) => this.spell(part)).join('.'),
      start,
      end: this.cursor.lastEnd,
      role,
      isStamped: this.context.isStamped,
    };
    this.context.tables.push(table);
    this.context.outline?.sources.push({ label: alias ?? table.name, table, isDisguised: false });
    return table;
  }

  private place(tables: TableReference[], site: Site | undefined): void {
    for (const table of tables) {
      const { start, end } = table;
      table.site = site ?? {
        kind: 'table',
        start,
        end,
        alias: this.spell(table.alias ?? table.name),
      };
    }
  }

  private spell({ start, end, value }: Name): string {
    const text = this.cursor.sql.slice(start, end);
    return text.startsWith("'") ? `"${value.replaceAll('"', '""')}"` : text;
  }
}
