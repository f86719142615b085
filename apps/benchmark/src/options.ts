import { parseArgs } from 'node:util';
import { DATABASE_NAMES, type DatabaseKind } from './database.js';

const QUERIES = ['lookup', 'page', 'count', 'association', 'subquery', 'update', 'deep'];
const SCENARIOS = [...QUERIES, 'build', 'scaling', 'heap'];
const DATABASES = Object.keys(DATABASE_NAMES);

export const USAGE = `Usage: npm run bench -- [options]

  --scenario a,b  ${SCENARIOS.join(', ')}
  --database a,b  ${DATABASES.join(', ')}; postgres needs POSTGRES_URL
  --size n,m      rows in each large table, a multiple of 10000 (100000,1000000)
  --seconds n     time for each measurement (4)
  --quick         small tables and few turns: checks the rows, and its times mean little
  --write         after a full run, rewrite the figures and the chart in docs/`;

export interface Options {
  readonly scenarios: readonly string[];
  readonly hasQueries: boolean;
  readonly databases: readonly DatabaseKind[];
  readonly sizes: readonly number[];
  readonly seconds: number;
  readonly heapBuilds: number;
  readonly write: boolean;
}

/** Returns nothing for `--help`. */
export function parseOptions(args: string[]): Options | undefined {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean' }] as const;
  const { values } = parseArgs({
    args,
    options: {
      scenario: text,
      database: text,
      size: text,
      seconds: text,
      quick: flag,
      write: flag,
      help: flag,
    },
  });
  const { quick, write = false, help } = values;
  if (help) return undefined;

  const hasPostgres = !!process.env.POSTGRES_URL;
  const databases = chosen(values.database, DATABASES) ?? (hasPostgres ? DATABASES : ['sqlite']);
  if (!hasPostgres && (write || databases.includes('postgres'))) {
    throw new Error('Set POSTGRES_URL to a server on which it may create a database and a role.');
  }
  if (write && (quick || values.scenario || values.database || values.size)) {
    throw new Error('--write needs a full run. Leave out the options that narrow it.');
  }
  const sizes = (values.size ?? (quick ? '10000' : '100000,1000000')).split(',').map(Number);
  if (!sizes.every((size) => size > 0 && size % 10_000 === 0)) {
    throw new Error(`--size ${values.size} is no multiple of 10000.`);
  }
  const seconds = Number(values.seconds ?? (quick ? 0.02 : 4));
  if (!(seconds > 0 && seconds < Infinity)) throw new Error('--seconds must be a number above 0.');

  const scenarios = chosen(values.scenario, SCENARIOS) ?? SCENARIOS;
  return {
    scenarios,
    hasQueries: scenarios.some((name) => QUERIES.includes(name)),
    databases: databases as DatabaseKind[],
    sizes,
    seconds,
    heapBuilds: quick ? 1_000 : 1_000_000,
    write,
  };
}

function chosen(list: string | undefined, known: readonly string[]): string[] | undefined {
  const names = list?.split(',');
  const unknown = names?.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new Error(`"${unknown}" is none of ${known.join(', ')}.`);
  return names;
}
