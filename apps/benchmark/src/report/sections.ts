import { readFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { DATABASE_NAMES } from '../database.js';
import { ratio } from '../measure.js';
import {
  againstHand,
  bestByHand,
  type BuildResult,
  type QueryResult,
  type Results,
} from '../results.js';
import { formatCount, formatRatio, formatTime, table } from './format.js';

/** The generated parts of docs/performance.md, by the name in their markers. */
export function sectionsOf(results: Results): Record<string, string> {
  const { queries, building, scaling, heap } = results;
  const deep = queries.filter(({ isDeep }) => isDeep);
  return {
    machine: machine(results),
    queries: table(
      [
        'Query',
        'Database',
        'Rows',
        'By hand',
        'Library, ratio',
        'Row security, ratio',
        'Extra statements',
      ],
      queries
        .filter(({ isDeep }) => !isDeep)
        .map((result) => [
          ...place(result),
          formatTime(bestByHand(result.samples)),
          formatRatio(againstHand(result.samples, 'library')),
          formatRatio(againstHand(result.samples, 'rowSecurity')),
          String(result.extraStatements),
        ]),
    ),
    'deep-times': table(
      ['Query', 'Database', 'Rows', 'Library', 'Descending', 'Climbing', 'Probing', 'Row security'],
      deep.map((result) => [
        ...place(result),
        ...['library', 'descending', 'climbing', 'probing', 'rowSecurity'].map((name) =>
          formatTime(result.samples[name]),
        ),
      ]),
    ),
    'deep-ratios': table(
      [
        'Query',
        'Database',
        'Rows',
        'To descending',
        'To the fastest',
        'Extra statements',
        'Allocated',
      ],
      deep.map((result) => [
        ...place(result),
        formatRatio(
          result.samples.descending && ratio(result.samples.library!, result.samples.descending),
        ),
        formatRatio(againstHand(result.samples, 'library')),
        String(result.extraStatements),
        `${formatCount(result.allocated / 1024)} KiB`,
      ]),
    ),
    building: table(['Query', 'Protected', 'By hand', 'Ratio'], building.map(buildRow)),
    scaling: table(['Protected build', 'Time', 'Against', 'Ratio'], scaling.map(buildRow)),
    heap: table(
      ['Protected builds', 'Live heap'],
      heap
        .filter((_, index) => index % 3 === 0)
        .map(({ builds, bytes }) => [formatCount(builds), `${(bytes / 2 ** 20).toFixed(1)} MiB`]),
    ),
  };
}

function place({ title, database, size }: QueryResult): string[] {
  return [title, DATABASE_NAMES[database], formatCount(size)];
}

function buildRow({ title, times, baseline }: BuildResult): string[] {
  return [title, formatTime(times), formatTime(baseline), formatRatio(ratio(times, baseline))];
}

function machine({ versions }: Results): string {
  const typeorm = JSON.parse(readFileSync('node_modules/typeorm/package.json', 'utf8')).version;
  const databases = [...versions].map(([kind, version]) => `${DATABASE_NAMES[kind]} ${version}`);
  return (
    `Measured on ${availableParallelism()} cores (${cpus()[0]?.model.trim()}) with ` +
    `${formatCount(totalmem() / 2 ** 30)} GiB of memory:\nNode ${process.versions.node}, ` +
    `TypeORM ${typeorm}, ${databases.join(', ')}.`
  );
}
