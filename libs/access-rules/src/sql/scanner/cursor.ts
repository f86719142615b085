import type { Name } from './scan-result.js';
import type { Syntax } from './syntax.js';
import { nameOf, type Token } from './token.js';

/** Thrown where the statement leaves the grammar that the scanner knows. */
export class UnknownSyntax extends Error {}

const SET_OPERATORS = new Set(['UNION', 'INTERSECT', 'EXCEPT']);
const CLAUSES = new Set('WHERE HAVING LIMIT INTO'.split(' '));
const JOIN_WORDS = new Set('NATURAL INNER CROSS LEFT RIGHT FULL OUTER'.split(' '));
const EXPECT_OPERAND = new Set(
  'AND BETWEEN BY CASE ELSE FROM IN IS JOIN LIKE NOT ON OR SELECT SET THEN WHEN WHERE XOR'.split(
    ' ',
  ),
);

/** A position in the tokens, and the questions that looking around it answers. */
export class Cursor {
  index = 0;
  /** Outside all brackets of a write: only there do RETURNING and ON CONFLICT start clauses. */
  isInWrite = false;

  constructor(
    readonly sql: string,
    readonly syntax: Syntax,
    readonly tokens: readonly Token[],
  ) {}

  get token(): Token {
    return this.tokens[this.index]!;
  }

  /** The end of the last token taken. Text inserted there is ahead of any trailing comment. */
  get lastEnd(): number {
    return this.tokens[this.index - 1]!.end;
  }

  key(offset = 0): string {
    return this.tokens[this.index + offset]?.key ?? '';
  }

  take(key: string): boolean {
    if (this.token.key !== key) return false;
    this.index++;
    return true;
  }

  expect(key: string): void {
    if (!this.take(key)) throw new UnknownSyntax();
  }

  /** SQLite also takes a string for a name. */
  isName(offset = 0): boolean {
    const type = this.tokens[this.index + offset]?.type;
    return type === 'word' || type === 'name' || (type === 'string' && this.syntax === 'sqlite');
  }

  name(): Name {
    if (!this.isName()) throw new UnknownSyntax();
    return this.toName(this.tokens[this.index++]!);
  }

  toName(token: Token): Name {
    const { start, end } = token;
    return { value: nameOf(this.sql, token), isQuoted: token.type !== 'word', start, end };
  }

  /** The offset of the token after the bracket that opens at `offset`. */
  pastBrackets(offset: number): number {
    return this.tokens[this.index + offset]!.close + 1 - this.index;
  }

  atGroupEnd(): boolean {
    const { key, type } = this.token;
    return key === ')' || key === ']' || key === ';' || type === 'end';
  }

  /** At the end of one select, or of what an INSERT takes its rows from. */
  atSelectEnd(): boolean {
    const { key } = this.token;
    return this.atGroupEnd() || SET_OPERATORS.has(key) || this.atUpsert() || this.atReturning();
  }

  followsSetOperator(): boolean {
    return SET_OPERATORS.has(this.key(-1)) || SET_OPERATORS.has(this.key(-2));
  }

  atReturning(): boolean {
    return this.isInWrite && this.key() === 'RETURNING';
  }

  atUpsert(): boolean {
    if (!this.isInWrite || this.key() !== 'ON') return false;
    if (this.key(1) === 'DUPLICATE') return this.key(2) === 'KEY';
    return this.key(1) === 'CONFLICT' && ['(', 'DO', 'ON'].includes(this.key(2));
  }

  /** At a clause that follows FROM. Several of these words can also name a column. */
  atClause(): boolean {
    const { key } = this.token;
    if (key === 'WINDOW') return this.isName(1) && this.key(2) === 'AS';
    if (key === 'LOCK') return this.syntax === 'mysql' && this.key(1) === 'IN';
    if (key === 'OFFSET')
      return this.syntax !== 'sqlite' && this.followsOperand() && this.hasOperand();
    if (key === 'GROUP' || key === 'ORDER') return this.key(1) === 'BY';
    if (key === 'FETCH') return this.syntax !== 'sqlite';
    if (key === 'FOR') return ['UPDATE', 'SHARE', 'NO', 'KEY'].includes(this.key(1));
    return CLAUSES.has(key) || this.atSelectEnd();
  }

  /** How many tokens the join operator here has, or 0. */
  joinLength(): number {
    if (this.key() === 'STRAIGHT_JOIN') return this.syntax === 'mysql' ? 1 : 0;
    let length = 0;
    while (length < 4 && JOIN_WORDS.has(this.key(length))) {
      if (this.key(length++) === 'FULL' && this.syntax === 'mysql') return 0;
    }
    return this.key(length) === 'JOIN' ? length + 1 : 0;
  }

  atDistinctFrom(): boolean {
    if (this.key() !== 'FROM' || this.key(-1) !== 'DISTINCT') return false;
    return this.key(-2) === 'IS' || (this.key(-2) === 'NOT' && this.key(-3) === 'IS');
  }

  /** Whether the bracket at `offset` holds a query rather than a join. */
  opensQuery(offset = 0): boolean {
    const first = this.key(offset + 1);
    if (first === 'SELECT' || first === 'WITH' || first === 'TABLE') return true;
    if (first === 'VALUES') return this.key(offset + 2) === '(' || this.key(offset + 2) === 'ROW';
    if (first !== '(') return false;
    const after = this.key(this.pastBrackets(offset + 1));
    const continues = SET_OPERATORS.has(after) || [')', 'ORDER', 'LIMIT'].includes(after);
    return continues && this.opensQuery(offset + 1);
  }

  private followsOperand(): boolean {
    const { type, key } = this.tokens[this.index - 1]!;
    return type === 'symbol' ? key === ')' || key === ']' : !EXPECT_OPERAND.has(key);
  }

  private hasOperand(): boolean {
    const { type, key } = this.tokens[this.index + 1]!;
    return this.syntax === 'postgres' || type === 'opaque' || type === 'parameter' || key === '(';
  }
}
