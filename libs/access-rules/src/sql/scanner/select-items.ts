import type { Cursor } from './cursor.js';
import type { Range } from './outline.js';
import type { Name } from './scan-result.js';

/** An entry of a select list or a RETURNING. */
export interface SelectItem extends Range {
  /** The first token after its expression. */
  readonly expressionEnd: number;
  /** `unsure` where its last word may be an alias or a part of the expression. */
  readonly alias: Name | 'none' | 'unsure';
}

const MODIFIER =
  /^(?:ALL|DISTINCT|DISTINCTROW|HIGH_PRIORITY|STRAIGHT_JOIN|SQL_[A-Z_]+_(?:CACHE|RESULT|ROWS)|SQL_CACHE)$/i;
const LAST_WORD = /^(?:END|NULL|TRUE|FALSE|ISNULL|NOTNULL)$/i;

/** The ranges between the commas that stand outside all brackets. */
export function splitAtCommas({ tokens }: Cursor, { from, to }: Range): Range[] {
  const parts: Range[] = [];
  let start = from;
  for (let index = from; index <= to; index++) {
    if (index < to && tokens[index]!.key !== ',') index = Math.max(index, tokens[index]!.close);
    else {
      if (index > start) parts.push({ from: start, to: index });
      start = index + 1;
    }
  }
  return parts;
}

export function selectItems(cursor: Cursor, list: Range): SelectItem[] {
  const { tokens, sql } = cursor;
  let { from } = list;
  while (
    tokens[from]!.type === 'word' &&
    MODIFIER.test(sql.slice(tokens[from]!.start, tokens[from]!.end))
  )
    from++;
  if (tokens[from]!.key === 'ON' && tokens[from + 1]!.key === '(')
    from = tokens[from + 1]!.close + 1;
  return splitAtCommas(cursor, { from, to: list.to }).map((range) => {
    const alias = aliasOf(cursor, range);
    const length = typeof alias === 'string' ? 0 : tokens[range.to - 2]!.key === 'AS' ? 2 : 1;
    return { ...range, alias, expressionEnd: range.to - length };
  });
}

function aliasOf(cursor: Cursor, { from, to }: Range): SelectItem['alias'] {
  if (to - from === 1) return 'none';
  const [before, last] = [cursor.tokens[to - 2]!, cursor.tokens[to - 1]!];
  if (last.type !== 'word' && last.type !== 'name' && last.type !== 'string') return 'none';
  const name = cursor.toName(last);
  if (before.key === 'AS') return name;
  if (last.type === 'word' && LAST_WORD.test(name.value)) return 'none';
  if (before.type === 'symbol') return before.key === ')' || before.key === ']' ? name : 'none';
  const followsColumn = to - from > 2 && cursor.tokens[to - 3]!.key === '.';
  return followsColumn || before.type === 'name' ? name : 'unsure';
}
