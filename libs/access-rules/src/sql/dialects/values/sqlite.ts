import { jsonPath, type ValueDialect } from './value-dialect.js';

const exact = (sql: string): string => `(CAST(${sql} AS TEXT) COLLATE BINARY)`;
const literally = (text: string): string => text.replace(/[*?[]/g, '[$&]');

export const sqliteValues: ValueDialect = {
  contains: (haystack, needle) => `instr(${haystack}, ${needle}) > 0`,
  jsonHasAny: (operand, values, bind) =>
    `(json_type(${operand}) = 'array' AND EXISTS (SELECT 1 FROM json_each(${operand}) ` +
    `WHERE (type, value) IN (SELECT type, value FROM json_each(${bind(JSON.stringify(values))}))))`,
  concat: (parts) => `(${parts.join(' || ')})`,

  startsWith: (text, start) => `substr(${text}, 1, length(${start})) = ${exact(start)}`,
  startsWithValue: (text, value, bind) => `${text} GLOB ${bind(`${literally(value)}*`)}`,
  endsWith: (text, end) => `substr(${text}, length(${text}) - length(${end}) + 1) = ${exact(end)}`,
  equalsIgnoringCase: (a, b) => `lower(${a}) = lower(${b})`,
  isSpeltAs(text, value, bind) {
    const spelt = value.map(([own]) => own).join('');
    // An index in this collation serves it, but it knows no letter beyond ASCII.
    if (/^[ -~]*$/.test(spelt)) return `${text} = ${bind(spelt)} COLLATE NOCASE`;
    const parts = value.map((cases) => (cases[1] ? `[${cases.join('')}]` : literally(cases[0]!)));
    return `${text} GLOB ${bind(parts.join(''))}`;
  },
  exactText: exact,
  jsonAt(operand, keys, bind) {
    const place = `${operand}, ${bind(jsonPath(keys))}`;
    const when = (types: string): string =>
      `CASE WHEN json_type(${place}) IN (${types}) THEN json_extract(${place}) END`;
    return {
      any: `nullif(json_type(${place}), 'null')`,
      text: exact(when("'text'")),
      number: when("'integer', 'real'"),
      boolean: when("'true', 'false'"),
      array: when("'array'"),
    };
  },
  now(seconds, { offset = 0, isDay }, bind) {
    const format = isDay ? '%Y-%m-%d' : '%Y-%m-%d %H:%M:%f';
    return `strftime(${bind(format)}, 'now', ${bind(`${(seconds + 60 * offset).toFixed(3)} seconds`)})`;
  },
  keepsTimeInUtc: true,
};
