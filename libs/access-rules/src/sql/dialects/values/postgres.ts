import { likePrefix, type ValueDialect } from './value-dialect.js';

const exact = (sql: string): string => `(CAST(${sql} AS text) COLLATE "C")`;

// No cast is written `::type`, in which TypeORM would replace a caller's parameter of that name.
export const postgresValues: ValueDialect = {
  contains: (haystack, needle) => `strpos(CAST(${haystack} AS text), CAST(${needle} AS text)) > 0`,
  jsonHasAny: (operand, values, bind) =>
    `CAST(${operand} AS jsonb) @> ANY(CAST(${bind(values.map((value) => JSON.stringify([value])))} AS jsonb[]))`,
  concat: (parts) => `(${parts.join(' || ')})`,

  startsWith: (text, start) => `starts_with(${exact(text)}, CAST(${start} AS text))`,
  // Any index by text_pattern_ops or in the "C" collation serves it.
  startsWithValue: (text, value, bind) =>
    `CAST(${text} AS text) LIKE ${bind(likePrefix(value))} ESCAPE '!'`,
  endsWith: (text, end) => `right(${exact(text)}, length(CAST(${end} AS text))) = ${exact(end)}`,
  equalsIgnoringCase: (a, b) =>
    `${exact(`lower(CAST(${a} AS text))`)} = ${exact(`lower(CAST(${b} AS text))`)}`,
  isSpeltAs(text, value, bind) {
    const spelt = value.map(([own]) => own).join('');
    const pairs = [
      ...new Map(
        value.filter((cases) => cases.length > 1).map((cases) => [cases.toSorted().join(), cases]),
      ).values(),
    ];
    const [to, from] = [0, 1].map((index) => bind(pairs.map((cases) => cases[index]).join('')));
    const fold = (sql: string): string => `translate(${exact(sql)}, ${from}, ${to})`;
    const wanted = bind(spelt);
    const isSame = `${fold(text)} = ${fold(wanted)}`;
    // An index on lower() serves this. What lower() makes of other letters depends on the locale.
    if (!/^[ -~]*$/.test(spelt)) return isSame;
    return `(lower(CAST(${text} AS text)) = lower(${wanted}) AND ${isSame})`;
  },
  exactText: exact,
  jsonAt(operand, keys, bind) {
    const at = `(${[`CAST(${operand} AS jsonb)`, ...keys.map((key) => `CAST(${bind(key)} AS text)`)].join(' -> ')})`;
    const when = (type: string, sql: string): string =>
      `CASE WHEN jsonb_typeof(${at}) = '${type}' THEN ${sql} END`;
    return {
      any: `NULLIF(jsonb_typeof(${at}), 'null')`,
      text: exact(when('string', `${at} #>> '{}'`)),
      number: when('number', `CAST(${at} AS numeric)`),
      boolean: when('boolean', `CAST(CAST(${at} AS boolean) AS integer)`),
      array: at,
    };
  },
  now(seconds, { offset, isDay }, bind) {
    // Not now(), which stands still in a transaction.
    const moved = `statement_timestamp() + make_interval(secs => ${bind(seconds + 60 * (offset ?? 0))})`;
    const time = offset === undefined ? `(${moved})` : `((${moved}) AT TIME ZONE 'UTC')`;
    return isDay ? `CAST(${time} AS date)` : time;
  },
  keepsTimeInUtc: false,
};
