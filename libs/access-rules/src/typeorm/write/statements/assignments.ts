import type { Syntax } from '../../../sql/scanner/syntax.js';
import { nameOf, type Token } from '../../../sql/scanner/token.js';
import { tokenize } from '../../../sql/scanner/tokenizer.js';
import type { Plan } from '../../read/walker/plan.js';

/** One `name = value` of an UPDATE or an upsert. Names are in lower case. */
export interface Assignment {
  readonly names: readonly string[];
  /** Its right side, and where that is in the SQL. */
  readonly text: string;
  readonly start: number;
  readonly end: number;
  /** The names that its right side mentions. */
  readonly reads: readonly string[];
  /** Set if the right side is one parameter and nothing else. */
  readonly parameter?: string;
  readonly isNull: boolean;
  /** The right side is the value that the insert would have given the column. */
  readonly isIncoming: boolean;
}

const known = new WeakMap<Plan, readonly Assignment[]>();

/** Read from the SQL, which a raw value can add to. */
export function assignmentsOf(plan: Plan, syntax: Syntax): readonly Assignment[] {
  let assignments = known.get(plan);
  if (!assignments) known.set(plan, (assignments = read(plan, syntax)));
  return assignments;
}

function read({ sql, scan }: Plan, syntax: Syntax): Assignment[] {
  const { conflictUpdate, duplicateKeyUpdate } = scan.insert;
  const target = scan.tables.find(({ role }) => role === 'target')!;
  const site = conflictUpdate ?? target.site;
  const until = site ? (site.kind === 'clause' ? site.start : site.end) : scan.end;
  const { tokens } = tokenize(sql, syntax);

  const outer: number[] = [];
  for (let index = 0; tokens[index]!.type !== 'end' && tokens[index]!.start < until; index++) {
    if (tokens[index]!.start >= (duplicateKeyUpdate ?? target.end)) outer.push(index);
    index = Math.max(index, tokens[index]!.close);
  }
  const isKeyword = (key: string) => (index: number) =>
    tokens[index]!.key === key && tokens[index - 1]!.key !== '.';
  const first = duplicateKeyUpdate === undefined ? outer.findIndex(isKeyword('SET')) + 1 : 0;
  const hasEndWord = site ? site.kind === 'clause' : scan.hasReturning;
  const last = hasEndWord
    ? outer.findLastIndex(isKeyword(site ? 'WHERE' : 'RETURNING'))
    : undefined;

  const parts: number[][] = [[]];
  for (const index of outer.slice(first, last)) {
    if (tokens[index]!.key === ',') parts.push([]);
    else parts.at(-1)!.push(index);
  }
  return parts.flatMap((part) => {
    const equals = part.find((index) => tokens[index]!.key === '=');
    if (equals === undefined) return [];
    const end = Math.max(part.at(-1)!, tokens[part.at(-1)!]!.close) + 1;
    return [assignmentOf(sql, tokens.slice(part[0], equals), tokens.slice(equals + 1, end))];
  });
}

function assignmentOf(sql: string, left: readonly Token[], right: readonly Token[]): Assignment {
  const namesIn = (tokens: readonly Token[], types: string[]): string[] =>
    tokens.filter(({ type }) => types.includes(type)).map((one) => nameOf(sql, one).toLowerCase());
  const names = namesIn(left, ['word', 'name', 'string']);
  const reads = namesIn(right, ['word', 'name']);
  const [start, end] = [right[0]?.start ?? 0, right.at(-1)?.end ?? 0];
  const text = sql.slice(start, end);
  const isColumn = reads.length === 2 && names.length === 1 && reads[1] === names[0];
  const isExcluded = reads[0] === 'excluded' && right.length === 3 && right[1]!.key === '.';
  const isValues = reads[0] === 'values' && right.length === 4 && right[1]!.key === '(';
  const isIncoming = isColumn && (isExcluded || isValues);
  const parameter = /^:(\w[\w.]*)$/.exec(text)?.[1];
  const isNull = /^null$/i.test(text);
  return { names, text, start, end, reads: isIncoming ? [] : reads, parameter, isNull, isIncoming };
}
