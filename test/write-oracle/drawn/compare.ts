import { isDeepStrictEqual } from 'node:util';
import { ENTITY_NAMES } from './model.js';
import type { World } from './world.js';

const GENERATED = /\b(?!00000000-)[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}\b|\b7\d{6}\b/g;
/** In MariaDB's answer: whether a transaction is open, as it is for each plain write here. */
const SERVER_STATUS = 'serverStatus';
const MOMENT = /^(\d{4})-\d\d-\d\d[T ]\d\d:\d\d/;

/**
 * Makes what one run gives comparable with another's. A key that was generated since `before`
 * becomes the code of its row, and a moment becomes its age.
 */
export function normalizer(before: World, after: World, ignored: string[] = []) {
  const names = new Map<string, string>();
  for (const entity of ENTITY_NAMES) {
    for (const row of after.rows[entity]) names.set(`${row.id}`, `#${row.code}`);
    for (const row of before.rows[entity]) names.set(`${row.id}`, `${row.id}`);
  }
  return function normal(value: unknown): any {
    if (Array.isArray(value)) return value.map(normal);
    if (value instanceof Date) return `Date: ${normal(value.toISOString())}`;
    if (typeof value === 'function') return 'SQL';
    if (typeof value === 'object' && value) {
      const entries = Object.entries(value).filter(
        ([name, one]) => one !== undefined && name !== SERVER_STATUS && !ignored.includes(name),
      );
      return Object.fromEntries(entries.map(([name, one]) => [name, normal(one)]));
    }
    if (typeof value !== 'string' && typeof value !== 'number') return value;
    const year = Number(MOMENT.exec(`${value}`)?.[1]);
    if (year) return year < 2002 ? 'past' : year > 2198 ? 'future' : 'now';
    const named = `${value}`.replace(GENERATED, (key) => names.get(key) ?? '#unused');
    return named === `${value}` ? value : `${typeof value} ${named}`;
  };
}

/** For each table, the rows that have come or changed, and what has gone. */
export function changesBetween(before: World, after: World, ignored?: string[]) {
  const normal = normalizer(before, after, ignored);
  const without = (all: string[], others: string[]) => all.filter((one) => !others.includes(one));
  const changes = Object.keys(after.tables).map((name) => {
    const [old, now] = [before, after].map(({ tables }) =>
      tables[name].map((row) => JSON.stringify(row)),
    );
    const [gone, come] = [without(old, now), without(now, old)].map((rows) =>
      rows.map((row) => JSON.stringify(normal(JSON.parse(row)))),
    );
    return [
      name,
      [...without(come, gone), ...without(gone, come).map((row) => `{was} ${row}`)].sort(),
    ];
  });
  return Object.fromEntries(changes);
}

/** Where two values differ, one line for each place. */
export function differences(expected: any, actual: any, path = ''): string[] {
  if (isDeepStrictEqual(expected, actual)) return [];
  const isList = (value: any) => Array.isArray(value) && value.every((one) => /^\{/.test(one));
  if (isList(expected) && isList(actual)) {
    const only = (rows: string[], others: string[], side: string) =>
      rows.filter((row) => !others.includes(row)).map((row) => `${path} ${side} ${row}`);
    return [...only(expected, actual, 'lacks'), ...only(actual, expected, 'has')];
  }
  if (expected && actual && typeof expected === 'object' && typeof actual === 'object') {
    const names = new Set([...Object.keys(expected), ...Object.keys(actual)]);
    if (names.size > 0)
      return [...names].flatMap((name) =>
        differences(expected[name], actual[name], `${path}.${name}`),
      );
  }
  return [`${path}: expected ${JSON.stringify(expected)}, got ${JSON.stringify(actual)}`];
}
