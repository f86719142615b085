import { readFileSync } from 'node:fs';
import { availableParallelism, cpus, loadavg, totalmem } from 'node:os';
import { DATABASE_NAMES, type DatabaseKind } from '../database.js';
import { ratio } from '../measure.js';
import { type BuildResult, type QueryResult, ratioOf, type Results, worstOf } from '../results.js';
import { titleOf } from '../scenarios/scenario.js';
import { formatCount, formatFactor, formatRatio, formatTime, NONE, table } from './format.js';

const BUSY =
  '\n\nThe machine was busy with other work, so the ratios show an order of magnitude and no more.';

/** All figures, as the command prints them. */
export function reportOf(results: Results): string {
  const { queries, building, scaling, heap, writes } = results;
  const head = [
    'Query',
    'Database',
    'Library',
    'Baseline',
    'Its form',
    'Ratio',
    'Cold',
    'Row security',
    'Extra statements',
  ];
  return [
    machineOf(results),
    table(head, queries.map(queryRow)),
    table(['Building SQL', 'Protected', 'By hand', 'Ratio'], building.map(buildRow)),
    table(['Protected build', 'Time', 'Against', 'Ratio'], scaling.map(buildRow)),
    table(
      ['Users', 'Live heap'],
      heap.map(({ users, bytes }) => [formatCount(users), `${(bytes / 2 ** 20).toFixed(1)} MiB`]),
    ),
    writes,
  ]
    .filter(Boolean)
    .join('\n\n');
}

/** The worst case of each kind of query. */
export function summaryOf({ queries }: Results): string {
  const databases = Object.keys(DATABASE_NAMES) as DatabaseKind[];
  const worst = databases.map((database) => worstOf(queries, database));
  const secured = worstOf(queries, 'postgres', 'rowSecurity');
  const cell = (result: QueryResult | undefined, contender?: string): string => {
    if (!result) return NONE;
    const warm = formatFactor(ratioOf(result, contender)!.median);
    return result.cold && !contender ? `${warm} (${formatFactor(result.cold)})` : warm;
  };
  return table(
    ['Query', ...Object.values(DATABASE_NAMES), 'Row security'],
    [...worst[0]!.values()].map(({ kind, isAgainstItself }) => [
      isAgainstItself ? `${kind} †` : kind,
      ...worst.map((ofDatabase) => cell(ofDatabase.get(kind))),
      cell(secured.get(kind), 'rowSecurity'),
    ]),
  );
}

function queryRow(result: QueryResult): string[] {
  const { database, samples, form, cold, extraStatements } = result;
  return [
    titleOf(result),
    DATABASE_NAMES[database],
    formatTime(samples.library),
    formatTime(samples.baseline),
    form,
    formatRatio(ratioOf(result)),
    cold ? formatFactor(cold) : NONE,
    formatRatio(ratioOf(result, 'rowSecurity')),
    String(extraStatements),
  ];
}

function buildRow({ title, times, baseline }: BuildResult): string[] {
  return [title, formatTime(times), formatTime(baseline), formatRatio(ratio(times, baseline))];
}

export function machineOf({ versions }: Results): string {
  const typeorm = JSON.parse(readFileSync('node_modules/typeorm/package.json', 'utf8')).version;
  const databases = [...versions].map(([kind, version]) => `${DATABASE_NAMES[kind]} ${version}`);
  const isBusy = loadavg()[1]! > 2 * availableParallelism();
  return (
    `Measured on ${availableParallelism()} cores (${cpus()[0]?.model.trim()}) with ` +
    `${formatCount(totalmem() / 2 ** 30)} GiB of memory, at a load average of ${loadavg()[1]!.toFixed(1)}:\nNode ${process.versions.node}, ` +
    `TypeORM ${typeorm}, ${databases.join(', ')}.${isBusy ? BUSY : ''}`
  );
}
