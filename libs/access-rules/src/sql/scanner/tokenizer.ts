import { AccessRuleError } from '../../errors/access-rule.error.js';
import { CONDITION_END, CONDITION_START, STAMP } from './marks.js';
import { fragmentAt, MAX_SQL_NESTING, type Syntax } from './syntax.js';
import { KEYWORDS, type Token, type TokenType } from './token.js';

const PARAMETER = /:(?:\.\.\.)?([A-Za-z0-9_.]+)/y;
const PARAMETERS = new RegExp(PARAMETER.source, 'g');
const NUMBER = /\d*(?:\.\d*)?(?:[eE][+-]?\d+)?/y;
const OTHER_NUMBER = /^(?:0[xXbBoO][\da-fA-F_]+|[\d_]+)$/;
const DOLLAR_QUOTE = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;

// Characters that one database or character set skips as space and another reads as a letter.
const AMBIGUOUS_SPACE = /[\u0085\u00a0\ufeff]/;

/** What the driver will fill in. It does so by text, blind to quotes and comments. */
export interface Placeholders {
  readonly named: string[];
  /** `:name` inside a literal or a comment. */
  readonly quoted: string[];
  /** The position of a `?` or `$1`, which would take one of the rules' values. */
  positional?: number;
  /** The position of a `?` inside a literal or a comment. */
  quotedPositional?: number;
}

export interface Tokens {
  readonly tokens: readonly Token[];
  readonly placeholders: Placeholders;
  /** The indexes of the tokens that follow a stamp. */
  readonly stamped: ReadonlySet<number>;
}

export function tokenize(sql: string, syntax: Syntax): Tokens {
  return new Tokenizer(sql, syntax).run();
}

/** Splits SQL as the database will, in one pass, and refuses text that could be split two ways. */
class Tokenizer {
  private readonly tokens: Token[] = [];
  private readonly open: Token[] = [];
  private readonly placeholders: Placeholders = { named: [], quoted: [] };
  private readonly stamped = new Set<number>();
  private position = 0;
  private escapeString?: Token;

  constructor(
    private readonly sql: string,
    private readonly syntax: Syntax,
  ) {}

  run(): Tokens {
    const { sql } = this;
    if (sql.includes('\0')) this.refuse('a NUL character', sql.indexOf('\0'));
    while (this.position < sql.length) {
      const code = sql.charCodeAt(this.position);
      if (code === 32 || (code >= 9 && code <= 13)) this.position++;
      else this.read(sql[this.position]!, code);
    }
    if (this.open.length > 0) this.refuse('a bracket that is never closed', this.open[0]!.start);
    this.push('end', sql.length);
    return { tokens: this.tokens, placeholders: this.placeholders, stamped: this.stamped };
  }

  private read(char: string, code: number): void {
    const { sql, syntax, position } = this;
    const next = sql[position + 1];
    switch (char) {
      case '"':
        return this.quoted('name', syntax === 'mysql');
      case '`':
        return syntax === 'postgres' ? this.symbol() : this.quoted('name', false);
      case "'":
        return this.string();
      case '(':
        return this.openBracket();
      case ')':
        return this.closeBracket('(');
      case '[':
        if (syntax !== 'sqlite') return this.openBracket();
        return this.literal('name', this.after(']', position + 1));
      case ']':
        return this.closeBracket('[');
      case '-':
        // MySQL reads `1--1` as arithmetic.
        if (
          next !== '-' ||
          (syntax === 'mysql' && !endsMysqlDashes(sql.charCodeAt(position + 2)))
        ) {
          return this.symbol();
        }
        return this.lineComment();
      case '/':
        return next === '*' ? this.blockComment() : this.symbol();
      case '#':
        return syntax === 'mysql' ? this.lineComment() : this.variable();
      case '@':
        return this.variable();
      case ':':
        return this.colon();
      case '$':
        return this.dollar();
      case '?':
        if (syntax !== 'postgres') this.placeholders.positional ??= position;
        return this.symbol();
      case '.':
        return isDigit(sql.charCodeAt(position + 1)) && !this.touchesName()
          ? this.number()
          : this.symbol();
      case '\\':
        return this.refuse('a backslash outside a string', position);
      default:
        if (isDigit(code)) return this.number();
        return isWordPart(code) ? this.word() : this.symbol();
    }
  }

  private word(): void {
    const { sql, position } = this;
    const end = this.wordEnd(position);
    const text = sql.slice(position, end);
    if (this.syntax === 'postgres') {
      if ((text === 'E' || text === 'e') && sql[end] === "'") {
        this.position = end;
        return this.string(true);
      }
      if ((text === 'U' || text === 'u') && sql.startsWith('&"', end)) {
        this.refuse('a name with Unicode escapes', position);
      }
    }
    if (AMBIGUOUS_SPACE.test(text)) this.refuse('an unusual space character', position);

    // After a dot or AS even a reserved word is a name. The test for ASCII keeps out `ſelect`.
    const upper = text.toUpperCase();
    const before = this.tokens.at(-1)?.key;
    const isName =
      before === '.' || (before === 'AS' && upper !== 'NOT' && upper !== 'MATERIALIZED');
    this.push('word', end, !isName && KEYWORDS.has(upper) && /^\w+$/.test(text) ? upper : '');
  }

  private number(): void {
    const { sql, position } = this;
    NUMBER.lastIndex = position;
    NUMBER.test(sql);
    const digitsEnd = NUMBER.lastIndex;
    const end = this.wordEnd(digitsEnd);
    if (end === digitsEnd) return this.push('opaque', end);

    // `0x1F` and MySQL's name `2fa` are one token, but `1.0FROM` and `0x1JOIN` may be two.
    const tail = sql.slice(digitsEnd, end);
    const isOneToken =
      this.syntax === 'mysql'
        ? !KEYWORDS.has(tail.toUpperCase()) && !AMBIGUOUS_SPACE.test(tail)
        : OTHER_NUMBER.test(sql.slice(position, end));
    if (!isOneToken || sql[end] === "'") this.refuse('a word joined to a number', position);
    if (sql.slice(position, digitsEnd).includes('.')) this.refuse('a malformed number', position);
    this.push('word', end);
  }

  private string(isEscapeString = false): void {
    // In PostgreSQL a string continues the one before it, and inherits its backslash escapes.
    const escapes =
      isEscapeString || (!!this.escapeString && this.tokens.at(-1) === this.escapeString);
    this.quoted('string', escapes || this.syntax === 'mysql');
    if (escapes) this.escapeString = this.tokens.at(-1);
  }

  private quoted(type: TokenType, backslashEscapes: boolean): void {
    const { sql, position } = this;
    const quote = sql.charCodeAt(position);
    for (let at = position + 1; at < sql.length; at++) {
      const code = sql.charCodeAt(at);
      if (code === 92 && backslashEscapes) at++;
      else if (code === quote && sql.charCodeAt(++at) !== quote) return this.literal(type, at);
    }
    this.refuse('a quote that is never closed', position);
  }

  private dollar(): void {
    const { sql, position } = this;
    if (this.syntax === 'mysql') return this.word();
    if (this.syntax === 'sqlite') return this.variable();
    DOLLAR_QUOTE.lastIndex = position;
    const tag = DOLLAR_QUOTE.exec(sql)?.[0];
    if (tag) return this.literal('opaque', this.after(tag, position + tag.length));
    this.placeholders.positional ??= position;
    let end = position + 1;
    while (isDigit(sql.charCodeAt(end))) end++;
    this.push('opaque', end);
  }

  private variable(): void {
    if (this.syntax === 'postgres') return this.symbol();
    if (this.syntax === 'sqlite') this.placeholders.positional ??= this.position;
    let end = this.wordEnd(this.position + 1);
    while (this.sql[end] === '.') end = this.wordEnd(end + 1);
    this.push('opaque', end);
  }

  private colon(): void {
    const { sql, position } = this;
    if (sql[position + 1] === ':' && this.syntax === 'postgres')
      return this.push('symbol', position + 2, '::');
    PARAMETER.lastIndex = position;
    const name = PARAMETER.exec(sql)?.[1];
    if (name === undefined) {
      if (this.syntax === 'sqlite') this.placeholders.positional ??= position;
      return this.symbol();
    }
    // Two would become `??`, which MySQL's driver fills with a name; `t:n` would become `t2`.
    const last = this.tokens.at(-1);
    const isJoined = last?.type === 'parameter' || (last?.type === 'word' && !last.key);
    if (isJoined && last.end === position && this.syntax !== 'postgres') {
      this.refuse('a parameter joined to a name or to another parameter', position);
    }
    this.placeholders.named.push(name);
    this.push('parameter', PARAMETER.lastIndex);
  }

  private lineComment(): void {
    const { sql } = this;
    const alsoEnds = this.syntax === 'postgres' ? '\r' : '\n';
    let end = this.position;
    while (end < sql.length && sql[end] !== '\n' && sql[end] !== alsoEnds) end++;
    this.skipComment(end);
  }

  private blockComment(): void {
    const { sql, position } = this;
    if (sql.startsWith(CONDITION_START, position)) return this.earlierCondition();
    if (sql.startsWith(STAMP, position)) this.stamped.add(this.tokens.length);
    if (this.syntax === 'mysql' && /^\/\*M?!/.test(sql.slice(position, position + 4))) {
      this.refuse('a comment that MySQL executes', position);
    }
    if (this.syntax === 'mysql' && sql[position + 2] === '+') {
      // The driver fills placeholders in an optimizer hint, which the server reads as a comment.
      const mark = sql.slice(position, this.after('*/', position + 2)).indexOf('?');
      if (mark >= 0) this.placeholders.positional ??= position + mark;
    }
    let depth = 1;
    let at = position + 2;
    while (depth > 0) {
      if (at >= sql.length) this.refuse('a comment that is never closed', position);
      const closes = sql.startsWith('*/', at);
      const opens = this.syntax === 'postgres' && sql.startsWith('/*', at);
      depth += +opens - +closes;
      at += closes || opens ? 2 : 1;
    }
    this.skipComment(at);
  }

  private earlierCondition(): void {
    const end = this.after(CONDITION_END, this.position);
    for (const [, name] of this.sql.slice(this.position, end).matchAll(PARAMETERS)) {
      this.placeholders.named.push(name!);
    }
    this.push('opaque', end);
  }

  private openBracket(): void {
    this.symbol();
    if (this.open.push(this.tokens.at(-1)!) > MAX_SQL_NESTING) {
      this.refuse(`brackets nested over the limit of ${MAX_SQL_NESTING} deep`, this.position);
    }
  }

  private closeBracket(opener: string): void {
    const open = this.open.pop();
    if (open?.key !== opener) this.refuse('a bracket that closes nothing', this.position);
    open.close = this.tokens.length;
    this.symbol();
  }

  private symbol(): void {
    this.push('symbol', this.position + 1, this.sql[this.position]);
  }

  private literal(type: TokenType, end: number): void {
    this.noteQuotedPlaceholders(end);
    this.push(type, end);
  }

  private skipComment(end: number): void {
    this.noteQuotedPlaceholders(end);
    this.position = end;
  }

  private noteQuotedPlaceholders(end: number): void {
    const { sql, placeholders } = this;
    const isPostgres = this.syntax === 'postgres';
    // There `:name` becomes a harmless `$1`, unless its dollar sign ends a dollar quote.
    if (isPostgres && sql[this.position] !== '$') return;
    for (let at = this.position; at < end; at++) {
      const code = sql.charCodeAt(at);
      if (code === 63 && !isPostgres) placeholders.quotedPositional ??= at;
      if (code !== 58) continue;
      PARAMETER.lastIndex = at;
      const name = PARAMETER.exec(sql)?.[1];
      if (name !== undefined) placeholders.quoted.push(name);
    }
  }

  private push(type: TokenType, end: number, key = ''): void {
    this.tokens.push({ type, start: this.position, end, key, close: -1 });
    this.position = end;
  }

  private touchesName(): boolean {
    const last = this.tokens.at(-1);
    return last?.end === this.position && (last.type === 'word' || last.type === 'name');
  }

  private wordEnd(from: number): number {
    let end = from;
    while (isWordPart(this.sql.charCodeAt(end))) end++;
    return end;
  }

  private after(closer: string, from: number): number {
    const at = this.sql.indexOf(closer, from);
    if (at < 0) this.refuse('a quote that is never closed', this.position);
    return at + closer.length;
  }

  private refuse(what: string, position: number): never {
    throw new AccessRuleError(
      `Cannot protect SQL that has ${what}: «${fragmentAt(this.sql, position)}». Rewrite that part.`,
    );
  }
}

function isDigit(code: number): boolean {
  return code >= 48 && code <= 57;
}

function isWordPart(code: number): boolean {
  const letter = code | 32;
  return (
    (letter >= 97 && letter <= 122) || isDigit(code) || code === 95 || code === 36 || code > 127
  );
}

function endsMysqlDashes(code: number): boolean {
  return !(code > 32) || code === 127;
}
