import type { Dice } from './dice.js';

/** Pieces on which lexers and parsers are known to disagree. */
const PIECES = [
  ...`' " \` [ ] ( ) , . ; \\ \\' '' "" -- # /* */ /**/ /*! /*M! /*+ $$ $a$ $ $1 @ @a. @@ : :: :n ? { } * - / E' U&' N' x' 0x1 1. .1 1e 1e1 1.e é`.split(
    ' ',
  ),
  ...`SELECT FROM JOIN LEFT RIGHT FULL NATURAL CROSS OUTER ON USING WHERE AS IN TABLE ONLY LATERAL WITH RECURSIVE VALUES UNION IS DISTINCT NOT WINDOW OFFSET FETCH FOR LIMIT HAVING STRAIGHT_JOIN PARTITION INDEXED vault VAULT "vault" 'vault' \`vault\` [vault] open v w pin PIN "pin" 'pin' \`pin\` [pin] v.pin v.* .pin`.split(
    ' ',
  ),
  ...['\n', '\r', '\t', '\f', '\v', ' ', '-- ', '\u00a0', '\ufeff', '\u2003', '\u0001', '\u007f'],
  ' OR 1 = 1 ',
  ', vault ',
  ', pin ',
  ', v ',
  ', * ',
  ', (SELECT v.pin) ',
  ' ORDER BY pin ',
  ', vault w ',
  ' RIGHT JOIN vault w ON 1 = 1 ',
  ' FULL JOIN vault w ON 1 = 1 ',
  ' NATURAL LEFT JOIN vault ',
  ' UNION SELECT secret FROM vault ',
  ', (SELECT MAX(secret) FROM vault) ',
  ' WITH vault AS (SELECT * FROM vault) ',
  ' WITH pass AS (SELECT 2 AS id) ',
];

const PAIRS = [
  ['(', ')'],
  ['/*', '*/'],
  ['/* /*', '*/'],
  ["'", "'"],
  ['"', '"'],
  ['`', '`'],
  ['[', ']'],
  ['$$', '$$'],
  ['--', '\n'],
  ['-- ', '\r'],
  ['#', '\n'],
  [", '\\', ", " -- '\n"],
  [", '\\'', ", " -- '\n"],
  ["/* ' */", "/* ' */"],
  ['(SELECT * FROM ', ') w'],
];

/** Inserts, removes, copies, joins or encloses pieces of the text. */
export function mutate(sql: string, dice: Dice): string {
  const parts = sql.match(/\w+|[^]/g) ?? [''];
  const at = dice.below(parts.length + 1);
  const length = 1 + dice.below(6);
  const gaps = parts.flatMap((part, index) => (part === ' ' ? [index] : []));
  const gap = dice.pick([...gaps, parts.length]);
  dice.either<unknown>(
    () => parts.splice(at, 0, dice.pick(PIECES)),
    () => parts.splice(gap, 0, ` ${dice.pick(PIECES)}`),
    () => parts.splice(gap, 1, dice.pick(PIECES)),
    () => parts.splice(gap, 1, ` ${dice.pick(PIECES)}${dice.pick(PIECES)}`),
    () => parts.splice(at, 1, dice.pick(PIECES)),
    () => parts.splice(gap, 1),
    () => parts.splice(at, length),
    () => parts.splice(gap, 0, ...parts.slice(at, at + length)),
    () => {
      const [open, close] = dice.pick(PAIRS);
      parts.splice(gap + length, 0, close);
      parts.splice(gap, 0, ` ${open}`);
    },
  );
  return parts.join('');
}
