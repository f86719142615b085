import { AccessRuleError } from '../errors/access-rule.error.js';
import { CONDITION_END, CONDITION_START } from './scanner/marks.js';
import { fragmentAt, type Syntax } from './scanner/syntax.js';
import type { Token } from './scanner/token.js';
import { tokenize } from './scanner/tokenizer.js';

/** A placeholder of the driver's own. */
export interface Placeholder {
  readonly start: number;
  readonly end: number;
  /** Its place in a list of values, from 0, or its key in an object of them. */
  readonly key: number | string;
}

type Reader = (sql: string, tokens: readonly Token[]) => Placeholder[];

const READERS: Record<Syntax, Reader> = {
  postgres: (sql, tokens) =>
    tokens.flatMap(({ start, end }) => {
      const number = /^\$(\d+)$/.exec(sql.slice(start, end))?.[1];
      return number ? { start, end, key: Number(number) - 1 } : [];
    }),

  mysql(sql, tokens) {
    let count = 0;
    return tokens.flatMap(({ type, key, start, end }): Placeholder | [] => {
      if (type === 'parameter') return { start, end, key: sql.slice(start + 1, end) };
      return key === '?' ? { start, end, key: count++ } : [];
    });
  },

  // Each `?` and each new name takes the number after the highest so far. `?3` takes its own.
  sqlite(sql, tokens) {
    const numbers = new Map<string, number>();
    let highest = 0;
    return tokens.flatMap(({ type, key, start, end }) => {
      const text = sql.slice(start, end);
      if (key === '?') {
        const digits = /^\d*/.exec(sql.slice(end, end + 10))![0];
        const number = digits ? Number(digits) : highest + 1;
        highest = Math.max(highest, number);
        return { start, end: end + digits.length, key: number - 1 };
      }
      if (type !== 'parameter' && !(type === 'opaque' && /^[$@#]/.test(text))) return [];
      // SQLite reads `$a(…)` and `$a::b` as one name, quotes and all.
      if (!/^.\w+$/.test(text) || /[(:$\u0080-\uffff]/.test(sql[end] ?? '')) {
        throw new AccessRuleError(
          `Cannot tell where a placeholder ends: «${fragmentAt(sql, start)}». Use a plain name or ?.`,
        );
      }
      if (!numbers.has(text)) numbers.set(text, ++highest);
      return { start, end, key: numbers.get(text)! - 1 };
    });
  },
};

/** Finds the placeholders in SQL that is written for the driver. Those that `isOwn` are no such. */
export function findPlaceholders(
  sql: string,
  syntax: Syntax,
  isOwn: (text: string) => boolean,
): Placeholder[] {
  // The tokenizer steps over the condition between these marks.
  const open = [CONDITION_START, CONDITION_END].reduce(
    (text, mark) => text.replaceAll(mark, ' '.repeat(mark.length)),
    sql,
  );
  const { tokens } = tokenize(open, syntax);
  return READERS[syntax](
    sql,
    tokens.filter(({ type, start, end }) => type !== 'parameter' || !isOwn(sql.slice(start, end))),
  );
}

/** Writes a `:name` for each placeholder, apart from whatever it would run into. */
export function withNames(
  sql: string,
  placeholders: readonly Placeholder[],
  nameOf: (placeholder: Placeholder) => string,
): string {
  const gap = (at: number): string => (/[\w$.:?\u0080-\uffff]/.test(sql[at] ?? '') ? ' ' : '');
  let text = '';
  let position = 0;
  for (const placeholder of placeholders) {
    const { start, end } = placeholder;
    const after = sql.startsWith('::', end) ? '' : gap(end);
    text += `${sql.slice(position, start)}${gap(start - 1)}:${nameOf(placeholder)}${after}`;
    position = end;
  }
  return text + sql.slice(position);
}
