import { AccessRuleError } from '../../errors/access-rule.error.js';
import { findCte, readCtes } from './cte-reader.js';
import { Cursor, UnknownSyntax } from './cursor.js';
import { type FromContext, FromReader } from './from-reader.js';
import type { Clause, Outline } from './outline.js';
import type {
  Cte,
  CteScope,
  InsertSites,
  Name,
  ScanResult,
  Site,
  TableReference,
} from './scan-result.js';
import { fragmentAt, type Syntax } from './syntax.js';
import { tokenize, type Tokens } from './tokenizer.js';

// PostgreSQL functions that run SQL, or read a table, named in a string.
const RUNS_SQL =
  /^(?:(?:query|table|schema|database|cursor)_to_xml\w*|ts_stat|ts_rewrite|dblink\w*|crosstab\d?|connectby)$/i;

const CLAUSES: Partial<Record<string, Clause>> = {
  GROUP: 'group',
  HAVING: 'having',
  ORDER: 'order',
  FOR: 'lock',
  LOCK: 'lock',
};

/**
 * Finds every table that a statement reads or changes, and the place for its condition.
 *
 * A table can only be read through FROM, JOIN, TABLE or SQLite's `IN name`, so every one of those
 * words must be accounted for. If one is not, or the syntax is unknown, nothing is placed and
 * every name in the statement is reported as `unplaced`.
 */
export function scan(
  sql: string,
  syntax: Syntax,
  lexed = tokenize(sql, syntax),
  outline?: Outline,
): ScanResult {
  return new Scanner(sql, syntax, lexed, outline).run();
}

class Scanner implements FromContext {
  readonly cursor: Cursor;
  tables: TableReference[] = [];
  unplaced: Name[] = [];
  isStamped = false;
  cteScope: CteScope | undefined;

  private statement: ScanResult['statement'] = 'select';
  private ctes: Cte[] = [];
  private readonly insert: InsertSites = {};
  private hasReturning = false;
  private targetReadFrom: number | undefined;

  constructor(
    private readonly sql: string,
    syntax: Syntax,
    private readonly lexed: Tokens,
    readonly outline: Outline | undefined,
  ) {
    this.cursor = new Cursor(sql, syntax, lexed.tokens);
  }

  run(): ScanResult {
    const { cursor } = this;
    const negated = this.inspectTokens();
    try {
      this.readStatement();
    } catch (error) {
      if (!(error instanceof UnknownSyntax)) throw error;
      this.giveUp();
    }
    const { statement, tables, ctes, unplaced, insert, hasReturning, targetReadFrom } = this;
    const end = cursor.tokens.findLast(({ type, key }) => type !== 'end' && key !== ';')?.end ?? 0;
    const { placeholders } = this.lexed;
    return {
      statement,
      tables,
      ctes,
      unplaced,
      insert,
      hasReturning,
      targetReadFrom,
      end,
      placeholders,
      negated,
    };
  }

  group(): void {
    const { cursor, cteScope, isStamped } = this;
    const { isInWrite } = cursor;
    const { close } = cursor.token;
    cursor.isInWrite = false;
    cursor.index++;
    this.isStamped ||= this.lexed.stamped.has(cursor.index);
    this.sequence(false, () => cursor.index === close);
    cursor.index++;
    cursor.isInWrite = isInWrite;
    this.cteScope = cteScope;
    this.isStamped = isStamped;
  }

  expression(ends: () => boolean): Site {
    const { cursor } = this;
    const first = cursor.index;
    this.skip(ends);
    if (cursor.index === first) throw new UnknownSyntax();
    return { kind: 'clause', start: cursor.tokens[first]!.start, end: cursor.lastEnd };
  }

  private inspectTokens(): number[] {
    const { cursor } = this;
    const negated: number[] = [];
    cursor.tokens.forEach((token, index) => {
      const before = cursor.tokens[index - 1];
      if (token.type === 'parameter' && before?.key === '-' && before.end === token.start) {
        negated.push(token.start);
      }
      if (token.key !== '(' || cursor.syntax !== 'postgres') return;
      if (before?.type !== 'word' && before?.type !== 'name') return;
      if (!RUNS_SQL.test(cursor.toName(before).value)) return;
      throw new AccessRuleError(
        `Cannot protect a function that runs SQL of its own: «${fragmentAt(this.sql, before.start)}». ` +
          'Use a subquery.',
      );
    });
    return negated;
  }

  private readStatement(): void {
    const { cursor } = this;
    this.isStamped = this.lexed.stamped.has(0);
    this.readWith();
    cursor.isInWrite = this.atWrite() || cursor.key() === 'INSERT';
    if (cursor.take('UPDATE')) this.readUpdate();
    else if (cursor.take('DELETE')) this.readDelete();
    else if (cursor.take('INSERT')) this.readInsert();
    else if (!['SELECT', '(', 'VALUES'].includes(cursor.key())) throw new UnknownSyntax();
    else this.sequence(true, () => cursor.atGroupEnd());

    this.hasReturning = cursor.take('RETURNING');
    if (this.hasReturning) this.beginReading('list');
    this.skip(() => cursor.atGroupEnd());
    cursor.take(';');
    if (cursor.token.type !== 'end') throw new UnknownSyntax();
  }

  private readUpdate(): void {
    this.statement = 'update';
    const target = this.readTarget(false);
    this.cursor.expect('SET');
    this.beginReading('set');
    this.skip(() => this.cursor.atClause());
    target.site = this.readWriteCondition();
  }

  private readDelete(): void {
    this.statement = 'delete';
    this.cursor.expect('FROM');
    const target = this.readTarget(false);
    this.targetReadFrom = this.cursor.token.start;
    target.site = this.readWriteCondition();
  }

  private readTarget(hasAlias: boolean): TableReference {
    const { cursor, outline } = this;
    // ON DUPLICATE KEY UPDATE also sees the tables of the insert's select.
    if (hasAlias && cursor.syntax === 'mysql') outline?.open('tail', 'other', cursor.index);
    outline?.open('write', 'names', cursor.index);
    return new FromReader(this, false).target(hasAlias);
  }

  /** After the keyword of a write's clause that can read the target's stored row. */
  private beginReading(clause: Clause): void {
    this.targetReadFrom ??= this.cursor.tokens[this.cursor.index - 1]!.start;
    this.outline?.enter(clause, this.cursor.index);
  }

  private readWriteCondition(): Site {
    const { cursor } = this;
    const site = this.readWhere();
    if (!cursor.atClause()) throw new UnknownSyntax();
    this.skip(() => cursor.atReturning() || cursor.atGroupEnd());
    return site;
  }

  private readInsert(): void {
    const { cursor } = this;
    const atEnd = (): boolean => cursor.atReturning() || cursor.atGroupEnd();
    this.statement = 'insert';
    cursor.take('IGNORE');
    cursor.expect('INTO');
    this.readTarget(true);
    // The rows to insert do not see the target.
    const place = this.outline?.place;
    if (this.outline) this.outline.place = undefined;
    this.sequence(false, () => atEnd() || cursor.atUpsert());
    if (this.outline) this.outline.place = place;
    if (!cursor.atUpsert()) return;

    this.skip(() => atEnd() || cursor.key() === 'UPDATE');
    if (!cursor.take('UPDATE')) return;
    this.beginReading('set');
    if (cursor.syntax === 'mysql') this.insert.duplicateKeyUpdate = cursor.token.start;
    this.skip(() => atEnd() || cursor.key() === 'WHERE');
    if (cursor.syntax !== 'mysql') this.insert.conflictUpdate = this.readWhere();
  }

  /** Reads selects joined by set operators, or the arguments of a function. */
  private sequence(isOutermost: boolean, ends: () => boolean): void {
    const { cursor, outline } = this;
    const outer = this.cteScope;
    const place = outline?.place;
    const blocks = outline?.blocks.length;
    const mayHaveTail = !place || cursor.key() === '(' || cursor.key() === 'WITH';
    let hasQuery = false;
    while (!ends()) {
      const key = cursor.key();
      if (outline && key === 'ORDER' && mayHaveTail && outline.blocks.length > blocks!) {
        outline.open('tail', 'order', cursor.index);
      }
      if (key === 'WITH' && this.cteScope === outer && this.readWith()) continue;
      if (key === 'WITH' && cursor.key(-1) === '(') throw new UnknownSyntax();
      if (key === 'SELECT') {
        outline?.open('select', 'list', cursor.index + 1, cursor.followsSetOperator());
        this.readSelect(isOutermost && !hasQuery);
        if (outline) outline.place = place;
        hasQuery = true;
      } else if (this.atWrite()) {
        throw new UnknownSyntax();
      } else if (key === 'FROM' && !hasQuery) {
        cursor.index++; // EXTRACT(YEAR FROM x) and its kin
      } else {
        this.step();
      }
    }
    if (outline) outline.place = place;
  }

  private atWrite(): boolean {
    const { cursor } = this;
    if (cursor.key() === 'UPDATE') return cursor.key(-1) !== 'FOR' && cursor.key(-1) !== 'KEY';
    if (cursor.key() === 'DELETE') return cursor.key(1) === 'FROM';
    return (cursor.key() === 'INSERT' || cursor.key() === 'MERGE') && cursor.key(1) === 'INTO';
  }

  private readWith(): boolean {
    if (this.cursor.key() !== 'WITH') return false;
    const scope = readCtes(this.cursor, this.cteScope, (inner) => {
      const { cursor, outline } = this;
      const place = outline?.place;
      outline?.open(cursor.syntax === 'sqlite' ? 'movable' : 'select', 'other', cursor.index);
      this.cteScope = inner;
      this.group();
      if (outline) outline.place = place;
    });
    if (!scope) return false;
    this.cteScope = scope;
    for (const cte of scope.names.values()) this.ctes.push(cte);
    return true;
  }

  private readSelect(isOutermost: boolean): void {
    const { cursor } = this;
    const atEnd = (): boolean => cursor.atSelectEnd();
    cursor.index++;
    this.skip(() => (cursor.key() === 'FROM' && !cursor.atDistinctFrom()) || atEnd());
    if (!cursor.take('FROM')) return;

    this.outline?.enter('from', cursor.index);
    const waiting = new FromReader(this, isOutermost).list();
    if (!cursor.atClause()) throw new UnknownSyntax();
    const site = this.readWhere();
    for (const table of waiting) table.site = site;
    while (!atEnd()) {
      if (this.outline && cursor.atClause()) {
        this.outline.enter(CLAUSES[cursor.key()] ?? 'other', cursor.index);
      }
      this.step();
    }
  }

  private readWhere(): Site {
    const { cursor } = this;
    this.outline?.enter('where', cursor.index);
    if (!cursor.take('WHERE')) return { kind: 'no-clause', end: cursor.lastEnd };
    return this.expression(() => cursor.atClause());
  }

  private skip(ends: () => boolean): void {
    while (!ends()) this.step();
  }

  /** Takes one token or bracket of an expression. */
  private step(): void {
    const { cursor } = this;
    this.outline?.take(cursor.index, Math.max(cursor.index, cursor.token.close) + 1);
    switch (cursor.key()) {
      case '(':
      case '[':
        return this.group();
      case 'FROM':
        if (!cursor.atDistinctFrom()) throw new UnknownSyntax();
        break;
      case 'IN':
        if (cursor.syntax === 'sqlite' && cursor.isName(1)) this.noteInTable();
        break;
      case 'SELECT':
      case 'JOIN':
      case 'TABLE':
      case 'INTO':
      case ';':
      case '{':
        throw new UnknownSyntax();
      default:
        if (cursor.atGroupEnd()) throw new UnknownSyntax();
    }
    cursor.index++;
  }

  /** SQLite's `x IN name`. */
  private noteInTable(): void {
    const { cursor } = this;
    const hasSchema = cursor.key(2) === '.' && cursor.isName(3);
    const name = cursor.toName(cursor.tokens[cursor.index + (hasSchema ? 3 : 1)]!);
    const cte = !hasSchema && findCte(this.cteScope, name, cursor.syntax);
    if (cte) cte.references.push({ name, needsAlias: false });
    else this.unplaced.push(name);
  }

  private giveUp(): void {
    const { cursor } = this;
    const stoppedAt = cursor.index;
    const names: Name[] = [];
    let firstAfterStop = 0;
    for (cursor.index = 0; cursor.index < cursor.tokens.length; cursor.index++) {
      if (cursor.index === stoppedAt) firstAfterStop = names.length;
      if (cursor.isName()) names.push(cursor.toName(cursor.token));
    }
    // Nearest the trouble first, so that an error quotes the fragment that matters.
    this.unplaced = [...names.slice(firstAfterStop), ...names.slice(0, firstAfterStop).reverse()];
    this.tables = [];
    this.ctes = [];
  }
}
