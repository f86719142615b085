import { startApp } from './app.js';
import { type Database, DATABASE_NAMES, withDatabase } from './database.js';
import { ratio } from './measure.js';
import { type Options, parseOptions, USAGE } from './options.js';
import { writeDocs } from './report/docs.js';
import { formatCount, formatRatio } from './report/format.js';
import { sectionsOf } from './report/sections.js';
import { againstHand, Results } from './results.js';
import { building, heap, scaling } from './run-building.js';
import { runQuery } from './run-query.js';
import { deepScenarios } from './scenarios/deep.js';
import { ruleScenarios } from './scenarios/rules.js';

const SMALLEST = 10_000;

function progress(text: string): void {
  console.error(`${process.uptime().toFixed(0).padStart(4)} s  ${text}`);
}

async function measureQueries(database: Database, options: Options, into: Results): Promise<void> {
  const { kind, size, dataSource } = database;
  const protect = await startApp(dataSource);
  for (const scenario of [...ruleScenarios(size), ...deepScenarios(size, kind)]) {
    if (!options.scenarios.includes(scenario.name)) continue;
    const result = await runQuery(scenario, database, protect, options.seconds);
    into.queries.push(result);
    progress(`  ${result.title}: ${formatRatio(againstHand(result.samples, 'library'))}`);
  }
}

async function measureBuilds(database: Database, options: Options, into: Results): Promise<void> {
  const protect = await startApp(database.dataSource);
  const parts = [
    ['build', building, into.building],
    ['scaling', scaling, into.scaling],
  ] as const;
  for (const [name, measure, list] of parts) {
    if (!options.scenarios.includes(name)) continue;
    for await (const result of measure(database, protect, options.seconds)) {
      list.push(result);
      progress(`  ${result.title}: ${formatRatio(ratio(result.times, result.baseline))}`);
    }
  }
  if (!options.scenarios.includes('heap')) return;
  for await (const point of heap(database, protect, options.heapBuilds)) {
    into.heap.push(point);
    progress(`  ${formatCount(point.builds)} builds: ${formatCount(point.bytes)} bytes of heap`);
  }
}

async function main(options: Options): Promise<void> {
  const results = new Results();
  const open = (kind: Database['kind'], size: number, measure: typeof measureQueries) =>
    withDatabase(kind, size, (database) => {
      results.versions.set(kind, database.version);
      return measure(database, options, results);
    });

  if (options.scenarios.some((name) => ['build', 'scaling', 'heap'].includes(name))) {
    progress(`Building SQL for ${DATABASE_NAMES[options.databases[0]!]}`);
    await open(options.databases[0]!, SMALLEST, measureBuilds);
  }
  for (const kind of options.hasQueries ? options.databases : []) {
    for (const size of options.sizes) {
      progress(`${DATABASE_NAMES[kind]}, ${formatCount(size)} rows`);
      await open(kind, size, measureQueries);
    }
  }

  const sections = sectionsOf(results);
  console.log(`\n${Object.values(sections).filter(Boolean).join('\n\n')}`);
  if (options.write) await writeDocs(sections, results);
}

function optionsOrExit(): Options {
  try {
    const options = parseOptions(process.argv.slice(2));
    if (options) return options;
    console.log(USAGE);
    return process.exit(0);
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${USAGE}`);
    return process.exit(2);
  }
}

if (!process.env.POSTGRES_URL) progress('POSTGRES_URL is not set, so PostgreSQL is left out.');
await main(optionsOrExit());
