export type TokenType =
  /** A keyword or an unquoted name. */
  | 'word'
  /** A quoted name. */
  | 'name'
  | 'string'
  | 'parameter'
  /** A number, a variable, or a rule's condition from an earlier pass. */
  | 'opaque'
  | 'symbol'
  | 'end';

export interface Token {
  readonly type: TokenType;
  readonly start: number;
  readonly end: number;
  /** A keyword in upper case or a symbol; empty for anything else. */
  readonly key: string;
  /** For an opening bracket: the index of the token that closes it. */
  close: number;
}

/** The words that shape a statement. Any other word is a name to the scanner. */
export const KEYWORDS: ReadonlySet<string> = new Set(
  `AND AS BETWEEN BY CASE CONFLICT CROSS DELETE DISTINCT DO DUPLICATE ELSE EXCEPT FETCH FOR FORCE
   FROM FULL GROUP HAVING IGNORE IN INDEX INDEXED INNER INSERT INTERSECT INTO IS JOIN KEY LATERAL
   LEFT LIKE LIMIT LOCK MATERIALIZED MERGE NATURAL NO NOT OFFSET ON ONLY OR ORDER ORDINALITY OUTER
   PARTITION RECURSIVE REPEATABLE RETURNING RIGHT ROW ROWS SELECT SET SHARE STRAIGHT_JOIN TABLE
   TABLESAMPLE THEN UNION UPDATE USE USING VALUES WHEN WHERE WINDOW WITH XOR`.split(/\s+/),
);

/** The name that a word, a quoted name or a string spells. */
export function nameOf(sql: string, token: Token): string {
  if (token.type === 'word') return sql.slice(token.start, token.end);
  const quote = sql[token.start]!;
  const inner = sql.slice(token.start + 1, token.end - 1);
  return quote === '[' ? inner : inner.replaceAll(quote + quote, quote);
}
