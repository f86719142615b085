import type { TableReference } from '../../../sql/scanner/scan-result.js';
import { nameOf, type Token } from '../../../sql/scanner/token.js';

/** A statement's tokens, for those who read its shape. */
export class StatementText {
  constructor(
    readonly sql: string,
    readonly tokens: readonly Token[],
  ) {}

  key(index: number): string | undefined {
    return this.tokens[index]?.key;
  }

  /** A token as it is written. */
  text(index: number): string {
    const token = this.tokens[index];
    return token ? this.sql.slice(token.start, token.end) : '';
  }

  /** The name that a word or a quoted name spells. */
  name(index: number): string | undefined {
    const token = this.tokens[index];
    return token?.type === 'word' || token?.type === 'name' ? nameOf(this.sql, token) : undefined;
  }

  /** The token after this one, or after the bracket that it opens. */
  next(index: number): number {
    return Math.max(index, this.tokens[index]!.close) + 1;
  }

  /** The first token that starts at or after a position. */
  indexAt(position: number): number {
    let [low, high] = [0, this.tokens.length - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.tokens[middle]!.start < position) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Whether a table is the first item of a FROM. */
  isFirst({ start }: TableReference): boolean {
    return this.key(this.indexAt(start) - 1) === 'FROM';
  }
}
