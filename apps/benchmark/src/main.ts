import { startApp } from './app.js';
import { Contenders } from './contenders.js';
import { type Database, DATABASE_NAMES, type DatabaseKind, withDatabase } from './database.js';
import { ratio } from './measure.js';
import { type Options, parseOptions, USAGE } from './options.js';
import { writeDocs } from './report/docs.js';
import { formatCount, formatRatio } from './report/format.js';
import { reportOf } from './report/sections.js';
import { ratioOf, Results } from './results.js';
import { building, heap, scaling } from './run-building.js';
import { runCold } from './run-cold.js';
import { runQuery } from './run-query.js';
import { QUERY_NAMES, scenariosFor } from './scenarios/index.js';
import { titleOf } from './scenarios/scenario.js';
import { measureWrites, writesSection } from './writes/index.js';

const SMALLEST = 10_000;

function progress(text: string): void {
  console.error(`${process.uptime().toFixed(0).padStart(4)} s  ${text}`);
}

async function measureQueries(database: Database, options: Options, into: Results): Promise<void> {
  const { kind, size, address } = database;
  const { scenarios, match, seconds, quick } = options;
  const contenders = new Contenders(database.dataSource, database.open);
  for (const scenario of scenariosFor(database)) {
    const title = titleOf(scenario);
    if (!scenarios.includes(scenario.name) || !match.test(title)) continue;
    const result = await runQuery(scenario, database, contenders, seconds);
    const job = { kind, size, address, title, form: result.form, seconds: 8 * seconds };
    into.queries.push({
      ...result,
      cold: scenario.isAlsoCold && !quick ? await runCold(job) : undefined,
    });
    progress(`  ${title}: ${formatRatio(ratioOf(result))}`);
  }
}

async function measureBuilds(database: Database, options: Options, into: Results): Promise<void> {
  const { protect } = await startApp(database.dataSource);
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
  for await (const point of heap(database, protect, options.quick ? 100 : 100_000)) {
    into.heap.push(point);
    progress(`  ${formatCount(point.users)} users: ${formatCount(point.bytes)} bytes of heap`);
  }
}

async function main(options: Options): Promise<void> {
  const { scenarios, databases, seconds, quick } = options;
  const results = new Results();
  const open = (kind: DatabaseKind, size: number, measure: typeof measureQueries) => {
    progress(`${DATABASE_NAMES[kind]}, ${formatCount(size)} rows`);
    return withDatabase(kind, size, options.keep, (database) => {
      results.versions.set(kind, database.version);
      return measure(database, options, results);
    });
  };

  if (scenarios.some((name) => ['build', 'scaling', 'heap'].includes(name))) {
    await open(databases[0]!, SMALLEST, measureBuilds);
  }
  if (scenarios.some((name) => QUERY_NAMES.includes(name))) {
    for (const kind of databases) await open(kind, options.size, measureQueries);
  }
  const servers = databases.filter((kind) => kind !== 'sqlite');
  if (scenarios.includes('writes') && servers.length > 0) {
    results.writes = writesSection(
      await measureWrites({ databases: servers, seconds, quick }, progress),
    );
  }

  console.log(`\n${reportOf(results)}`);
  if (options.write) await writeDocs(results);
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

await main(optionsOrExit());
