import { jsonPath, likePrefix, type ValueDialect } from './value-dialect.js';

const bytes = (sql: string): string => `CAST(CONVERT(${sql} USING utf8mb4) AS BINARY)`;

const lower = (sql: string): string => bytes(`LOWER(CONVERT(${sql} USING utf8mb4))`);
const startsWith = (text: string, start: string): string =>
  `LEFT(${bytes(text)}, LENGTH(${bytes(start)})) = ${bytes(start)}`;

export const mysqlValues: ValueDialect = {
  contains: (haystack, needle) => `INSTR(${bytes(haystack)}, ${bytes(needle)}) > 0`,
  jsonHasAny: (operand, values, bind) =>
    `(JSON_TYPE(${operand}) = 'ARRAY' AND JSON_OVERLAPS(${operand}, ${bind(JSON.stringify(values))}))`,
  concat: (parts) => `CONCAT(${parts.join(', ')})`,

  startsWith,
  // LIKE finds the candidates, in the column's collation.
  startsWithValue: (text, value, bind) =>
    `(${text} LIKE ${bind(likePrefix(value))} ESCAPE '!' AND ${startsWith(text, bind(value))})`,
  endsWith: (text, end) => `RIGHT(${bytes(text)}, LENGTH(${bytes(end)})) = ${bytes(end)}`,
  equalsIgnoringCase: (a, b) => `${lower(a)} = ${lower(b)}`,
  isSpeltAs(text, value, bind) {
    const folded = value.map((cases) => cases.toSorted());
    const pairs = new Map(folded.filter((cases) => cases.length > 1) as [string, string][]);
    let sql = bytes(text);
    for (const [to, from] of pairs)
      sql = `REPLACE(${sql}, ${bytes(bind(from))}, ${bytes(bind(to))})`;
    return `${sql} = ${bytes(bind(folded.map(([first]) => first).join('')))}`;
  },
  exactText: bytes,
  jsonAt(operand, keys, bind) {
    const at = `JSON_EXTRACT(${operand}, ${bind(jsonPath(keys))})`;
    const when = (types: string, sql: string): string =>
      `CASE WHEN JSON_TYPE(${at}) IN (${types}) THEN ${sql} END`;
    return {
      any: `NULLIF(JSON_TYPE(${at}), 'NULL')`,
      text: when("'STRING'", bytes(`JSON_UNQUOTE(${at})`)),
      number: when(
        "'INTEGER', 'UNSIGNED INTEGER', 'DOUBLE', 'DECIMAL'",
        `CAST(JSON_UNQUOTE(${at}) AS DOUBLE)`,
      ),
      boolean: when("'BOOLEAN'", `JSON_UNQUOTE(${at}) = 'true'`),
      array: at,
    };
  },
  now(seconds, { offset, isDay }, bind) {
    const microseconds = Math.round((seconds + 60 * (offset ?? 0)) * 1e6);
    const moved = `(UTC_TIMESTAMP(6) + INTERVAL ${bind(microseconds)} MICROSECOND)`;
    // Beyond the years that it has zones for, CONVERT_TZ leaves the time as it is.
    const time =
      offset === undefined ? `CONVERT_TZ(${moved}, ${bind('+00:00')}, @@time_zone)` : moved;
    return isDay ? `DATE(${time})` : time;
  },
  keepsTimeInUtc: false,
};
