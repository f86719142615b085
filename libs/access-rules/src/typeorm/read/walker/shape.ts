import type { TableReference } from '../../../sql/scanner/scan-result.js';
import type { StatementText } from './statement-text.js';

/** A number in the text, or the name of a parameter. */
export type Amount = number | string;

/** A select that gives the rows of its first table, or counts them. It only ever picks a form. */
export interface Shape {
  /** The index of that table in the plan. */
  readonly table: number;
  readonly isCount: boolean;
  /** All that decides which rows come and in which order: its joins, WHERE and ORDER BY. */
  readonly text: string;
  /** The parameters in that text. */
  readonly parameters: readonly string[];
  /** It has no function in its list, no join, no WHERE and at most one item in its order. */
  readonly isBare: boolean;
  readonly isOrdered: boolean;
  /** Where the order starts with a column of the table. */
  readonly order?: { readonly column: string; readonly isDescending: boolean };
  readonly limit?: Amount;
  readonly offset?: Amount;
  /** The name in the result of each selected column of the table, unless it is the column's own. */
  readonly selected: ReadonlyMap<string, string>;
}

/** With these a select reads all its rows before it gives one, or its plan decides what is locked. */
const OTHER_SHAPES = new Set(
  'DISTINCT GROUP HAVING WINDOW UNION EXCEPT INTERSECT FETCH FOR LOCK RIGHT FULL'.split(' '),
);

export function readShape(
  text: StatementText,
  tables: readonly TableReference[],
): Shape | undefined {
  const table = tables.findIndex(({ role }) => role === 'from');
  if (text.key(0) !== 'SELECT' || table < 0 || !text.isFirst(tables[table]!)) return undefined;
  const { qualifier, end: tableEnd } = tables[table]!;
  const afterTable = text.indexAt(tableEnd);
  const last = text.tokens.length - 1;

  /** The column of the table that starts at a token, and the token after it. */
  const columnAt = (at: number): [string | undefined, number] => {
    if (text.key(at + 1) !== '.') return [text.name(at), at + 1];
    return [text.text(at) === qualifier ? text.name(at + 2) : undefined, at + 3];
  };

  const clauses = new Map<string, number>();
  const selected = new Map<string, string>();
  let orderItems = 0;
  let hasBrackets = false;
  for (let at = 0; at < last; at = text.next(at)) {
    const key = text.key(at)!;
    if (OTHER_SHAPES.has(key) || (!key && text.text(at).toUpperCase() === 'OVER')) return undefined;
    hasBrackets ||= key === '(';
    if (key === 'ORDER' || key === 'LIMIT' || key === 'OFFSET') clauses.set(key, at);
    if (key === 'ORDER' || (key === ',' && clauses.has('ORDER'))) orderItems++;
    if (at >= afterTable || (at > 0 && key !== ',')) continue;
    const [column, next] = columnAt(at + 1);
    if (column && text.key(next) === 'AS') selected.set(column, text.name(next + 1) ?? column);
  }

  const amountOf = (clause: string): Amount | undefined => {
    const at = clauses.get(clause);
    if (at === undefined) return undefined;
    if (text.key(at + 2) === ',') return NaN;
    const written = text.text(at + 1);
    return text.tokens[at + 1]!.type === 'parameter' ? written.slice(1) : Number(written);
  };
  const orderAt = (at: number): Shape['order'] => {
    const [name, next] = columnAt(at);
    const word = text.text(next).toUpperCase();
    if (!name || !['', ',', ';', 'ASC', 'DESC', 'LIMIT', 'OFFSET'].includes(word)) return undefined;
    const column =
      [...selected].find(([, alias]) => alias === name && next === at + 1)?.[0] ?? name;
    return { column, isDescending: word === 'DESC' };
  };

  const order = clauses.get('ORDER');
  const end = Math.min(clauses.get('LIMIT') ?? last, clauses.get('OFFSET') ?? last);
  const parameters = text.tokens.slice(afterTable, end).filter(({ type }) => type === 'parameter');
  return {
    table,
    isCount: text.text(1).toUpperCase() === 'COUNT' && text.key(2) === '(',
    text: text.sql.slice(tableEnd, text.tokens[end]!.start).trim(),
    parameters: parameters.map(({ start, end }) => text.sql.slice(start, end).replace(/^:\.*/, '')),
    isBare: !hasBrackets && afterTable === (order ?? end) && orderItems <= 1,
    isOrdered: order !== undefined,
    order: order === undefined ? undefined : orderAt(order + 2),
    limit: amountOf('LIMIT'),
    offset: amountOf('OFFSET'),
    selected,
  };
}
