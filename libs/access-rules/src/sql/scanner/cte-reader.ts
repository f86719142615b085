import { type Cursor, UnknownSyntax } from './cursor.js';
import type { Cte, CteScope, Name } from './scan-result.js';
import { foldCase, type Syntax, truncateName } from './syntax.js';

const STATEMENTS = new Set('SELECT ( VALUES INSERT UPDATE DELETE'.split(' '));

/**
 * Reads the WITH at the cursor, if it is one that defines CTEs, and returns the scope after it.
 * `readBody` is called at each body's opening bracket with the scope that the body sees.
 */
export function readCtes(
  cursor: Cursor,
  outer: CteScope | undefined,
  readBody: (scope: CteScope) => void,
): CteScope | undefined {
  const isRecursive = cursor.key(1) === 'RECURSIVE' && cursor.key(2) !== 'AS';
  const headers = readHeaders(cursor, isRecursive ? 2 : 1);
  if (headers.length === 0) return undefined;

  const names = new Map<string, Cte>();
  headers.forEach(({ name }, index) => {
    names.set(keyOf(name, cursor.syntax), { name, index, references: [] });
  });
  // A definition that went unnoticed could stand in for a table that a rule looks up.
  const next = cursor.tokens[headers.at(-1)!.end]!;
  if (names.size < headers.length || !STATEMENTS.has(next.key)) throw new UnknownSyntax();

  const seesAll = isRecursive || cursor.syntax === 'sqlite';
  headers.forEach(({ body }, index) => {
    cursor.index = body;
    readBody({ names, visible: seesAll ? headers.length : index, outer });
  });
  cursor.index = headers.at(-1)!.end;
  return { names, visible: headers.length, outer };
}

export function findCte(scope: CteScope | undefined, name: Name, syntax: Syntax): Cte | undefined {
  if (!scope) return undefined;
  const key = keyOf(name, syntax);
  for (let level: CteScope | undefined = scope; level; level = level.outer) {
    const cte = level.names.get(key);
    if (cte && cte.index < level.visible) return cte;
  }
  return undefined;
}

interface Header {
  readonly name: Name;
  /** Token indexes: the body's opening bracket, and the first token after the whole definition. */
  readonly body: number;
  readonly end: number;
}

function readHeaders(cursor: Cursor, from: number): Header[] {
  const headers: Header[] = [];
  let offset = from;
  while (cursor.isName(offset)) {
    const name = cursor.toName(cursor.tokens[cursor.index + offset++]!);
    if (cursor.key(offset) === '(') offset = pastNames(cursor, offset + 1, ')');
    if (cursor.key(offset++) !== 'AS') break;
    if (cursor.key(offset) === 'NOT') offset++;
    if (cursor.key(offset) === 'MATERIALIZED') offset++;
    if (cursor.key(offset) !== '(') break;
    const body = cursor.index + offset;
    offset = pastSearchAndCycle(cursor, cursor.pastBrackets(offset));
    headers.push({ name, body, end: cursor.index + offset });
    if (cursor.key(offset++) !== ',') break;
  }
  return headers;
}

/** Skips `a, b, c` and the closer. Returns where it stopped if anything else is in the way. */
function pastNames(cursor: Cursor, from: number, closer: string): number {
  let offset = from;
  while (cursor.isName(offset) && cursor.key(offset + 1) === ',') offset += 2;
  return cursor.isName(offset) && cursor.key(offset + 1) === closer ? offset + 2 : offset;
}

/** `SEARCH … FIRST BY a SET x`, `CYCLE a SET x USING y` and MariaDB's `CYCLE a RESTRICT`. */
function pastSearchAndCycle(cursor: Cursor, from: number): number {
  const wordAt = (offset: number): string => {
    const token = cursor.tokens[cursor.index + offset];
    return token?.type === 'word' ? foldCase(cursor.toName(token).value) : '';
  };
  let offset = from;
  if (wordAt(offset) === 'search' && cursor.key(offset + 3) === 'BY') {
    const set = pastNames(cursor, offset + 4, 'SET');
    if (cursor.key(set - 1) === 'SET' && cursor.isName(set)) offset = set + 1;
  }
  if (wordAt(offset) !== 'cycle') return offset;
  const set = pastNames(cursor, offset + 1, 'SET');
  if (cursor.key(set - 1) !== 'SET') return wordAt(set + 1) === 'restrict' ? set + 2 : offset;
  const using = wordAt(set + 1) === 'to' ? set + 5 : set + 1;
  return cursor.key(using) === 'USING' && cursor.isName(using + 1) ? using + 2 : offset;
}

function keyOf({ value, isQuoted }: Name, syntax: Syntax): string {
  if (syntax !== 'postgres') return foldCase(value);
  return truncateName(isQuoted ? value : foldCase(value));
}
