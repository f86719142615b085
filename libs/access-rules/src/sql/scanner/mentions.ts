import type { Cursor } from './cursor.js';
import type { Place, Range } from './outline.js';
import type { Name } from './scan-result.js';

/** A name or a `*` in an expression, which may read a column or a whole row. */
export interface Mention extends Range {
  readonly place: Place;
  /** The names before the last dot: a table's, and before that its schema's. */
  readonly qualifiers: readonly Name[];
  /** Absent for `*`. */
  readonly name?: Name;
  /** It stands where an operand does, and so is no keyword, type or alias. */
  readonly isOperand: boolean;
  /** In upper case: the word before the innermost bracket around it. */
  readonly call: string;
  readonly isAggregated: boolean;
}

export interface Mentions {
  readonly read: Mention[];
  /** The left sides of a write's assignments. */
  readonly assigned: Name[];
}

interface Bracket {
  readonly call: string;
  readonly isAggregated: boolean;
  readonly isAssigned: boolean;
}

const words = (text: string): ReadonlySet<string> => new Set(text.split(/\s+/));

/** No database takes one of these for a column unless it is quoted or follows a dot. */
const RESERVED = words(
  `AND AS CASE DEFAULT DISTINCT ELSE FROM GROUP HAVING IN IS LIMIT NOT NULL ON OR ORDER SELECT THEN
   UNION WHEN WHERE`,
);
const BEFORE_OPERAND = words(
  `AND BETWEEN BY CASE DISTINCT DIV ELSE FROM GLOB HAVING ILIKE LIKE MOD NOT ON OR REGEXP RETURNING
   RLIKE SELECT THEN WHEN WHERE XOR`,
);
const AGGREGATES = words(
  'AVG COUNT MAX MIN SUM GROUP_CONCAT STRING_AGG ARRAY_AGG JSON_AGG JSONB_AGG',
);
/** Their arguments may be a unit or a type. */
const TAKE_KEYWORDS = words('CONVERT EXTRACT GET_FORMAT TIMESTAMPADD TIMESTAMPDIFF');

const OUTSIDE: Bracket = { call: '', isAggregated: false, isAssigned: false };

/** Leaves out only what certainly reads no column. `placeAt` is undefined outside expressions. */
export function findMentions(
  cursor: Cursor,
  placeAt: (index: number) => Place | undefined,
): Mentions {
  const { tokens } = cursor;
  const found: Mentions = { read: [], assigned: [] };
  const open: Bracket[] = [];
  for (cursor.index = 0; cursor.index < tokens.length; cursor.index++) {
    const { key } = cursor.token;
    const place = placeAt(cursor.index);
    const bracket = open.at(-1) ?? OUTSIDE;
    const isAssigned =
      place?.clause === 'set' &&
      (open.length === 0 || bracket.isAssigned) &&
      ['SET', 'UPDATE', ',', ...(bracket.isAssigned ? ['('] : [])].includes(cursor.key(-1));

    if (key === '(' || key === '[') {
      const call = wordAt(cursor, -1);
      const isAggregated =
        cursor.key(1) !== 'SELECT' && (bracket.isAggregated || AGGREGATES.has(call));
      open.push({ call, isAggregated, isAssigned: isAssigned && open.length === 0 });
    } else if (key === ')' || key === ']') {
      open.pop();
    } else if (place && place.clause !== 'names') {
      const mention = readMention(cursor, place, bracket);
      if (mention?.name && isAssigned) found.assigned.push(mention.name);
      else if (mention) found.read.push(mention);
    }
  }
  return found;
}

/** Leaves the cursor on the last token of what it has read. */
function readMention(
  cursor: Cursor,
  place: Place,
  { call, isAggregated }: Bracket,
): Mention | undefined {
  const { syntax, token, index: from } = cursor;
  const facts = { from, place, call, isAggregated };
  if (token.key === '*') {
    const isLast =
      from + 1 === place.block.clauses.list?.to || [',', 'ORDER', 'LIMIT'].includes(cursor.key(1));
    const isStar = place.clause === 'list' && isLast;
    return isStar ? { ...facts, to: from + 1, qualifiers: [], isOperand: true } : undefined;
  }
  const isText = token.type === 'string' && place.clause !== 'using' && cursor.key(1) !== '.';
  const before = cursor.key(-1);
  if (!cursor.isName() || isText) return undefined;
  if (before !== '.' && cursor.key(1) !== '.' && RESERVED.has(wordAt(cursor, 0))) return undefined;

  const followsOperator =
    cursor.tokens[from - 1]?.type === 'symbol'
      ? before !== ')' && before !== ']' && before !== '.'
      : BEFORE_OPERAND.has(wordAt(cursor, -1));
  const names = [cursor.toName(token)];
  while (cursor.key(1) === '.' && (cursor.isName(2) || isNumericName(cursor))) {
    cursor.index += 2;
    const { type } = cursor.token;
    names.push(cursor.toName(type === 'opaque' ? { ...cursor.token, type: 'word' } : cursor.token));
  }
  if (cursor.key(1) === '.' && cursor.key(2) === '*') {
    cursor.index += 2;
    return { ...facts, to: cursor.index + 1, qualifiers: names, isOperand: true };
  }
  if (before === 'AS' || before === '::' || cursor.key(1) === '(') return undefined;
  // The row that was to be inserted, and a column's default.
  const isOwnValue = call === 'DEFAULT' || (/^VALUES?$/.test(call) && place.clause === 'set');
  if (syntax === 'mysql' && isOwnValue && before === '(' && cursor.key(1) === ')') return undefined;

  const next = cursor.tokens[cursor.index + 1]!;
  const mayBeOther =
    !followsOperator ||
    TAKE_KEYWORDS.has(call) ||
    ['string', 'opaque', 'parameter'].includes(next.type) ||
    (next.key === '=' && cursor.key(2) === '>') ||
    (syntax === 'mysql' && cursor.sql[token.start] === '"');
  const isOperand = before !== '.' && (names.length > 1 || !mayBeOther);
  return { ...facts, to: cursor.index + 1, name: names.pop(), qualifiers: names, isOperand };
}

/** After a dot MySQL reads `1e5` as a name. */
function isNumericName({ tokens, index, syntax }: Cursor): boolean {
  return syntax === 'mysql' && tokens[index + 2]?.type === 'opaque';
}

function wordAt({ tokens, index, sql }: Cursor, offset: number): string {
  const token = tokens[index + offset];
  const text = token?.type === 'word' ? sql.slice(token.start, token.end) : '';
  return /^\w*$/.test(text) ? text.toUpperCase() : '';
}
