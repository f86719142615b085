import { parseArgs } from 'node:util';
import { DATABASE_NAMES, type DatabaseKind, SERVERS } from './database.js';
import { QUERY_NAMES } from './scenarios/index.js';

const OTHERS = ['build', 'scaling', 'heap', 'writes'];
const SCENARIOS = [...QUERY_NAMES, ...OTHERS];
const DATABASES = Object.keys(DATABASE_NAMES) as DatabaseKind[];

export const USAGE = `Usage: npm run bench -- [options]

  --scenario a,b  ${SCENARIOS.join(', ')}
  --match regex   of the queries, only those whose title matches
  --database a,b  ${DATABASES.join(', ')}; the servers need POSTGRES_URL and MARIADB_URL
  --size n        rows in the largest table, a multiple of 10000 (1000000)
  --seconds n     time for each measurement (1)
  --keep          keep the filled databases, named acl_bench_<size>, for the next run with --keep
  --quick         small tables and few turns: checks the rows, and its times mean little
  --write         measure all queries, and rewrite their figures and the chart in docs/;
                  with --scenario writes, the figures of writes`;

export interface Options {
  readonly scenarios: readonly string[];
  readonly match: RegExp;
  readonly databases: readonly DatabaseKind[];
  readonly size: number;
  readonly seconds: number;
  readonly keep: boolean;
  readonly quick: boolean;
  readonly write: boolean;
}

/** Returns nothing for `--help`. */
export function parseOptions(args: string[]): Options | undefined {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean' }] as const;
  const { values } = parseArgs({
    args,
    options: {
      scenario: text,
      match: text,
      database: text,
      size: text,
      seconds: text,
      keep: flag,
      quick: flag,
      write: flag,
      help: flag,
    },
  });
  const { keep = false, quick = false, write = false, help } = values;
  if (help) return undefined;

  const isAtHand = (kind: DatabaseKind) => kind === 'sqlite' || !!process.env[SERVERS[kind]];
  const databases =
    chosen(values.database, DATABASES) ?? (write ? DATABASES : DATABASES.filter(isAtHand));
  for (const kind of databases) {
    if (kind !== 'sqlite' && !isAtHand(kind)) {
      throw new Error(`Set ${SERVERS[kind]} to a server on which it may create a database.`);
    }
  }
  const isNarrowed = quick || values.match || values.database || values.size;
  if (write && (isNarrowed || (values.scenario ?? 'writes') !== 'writes')) {
    throw new Error('--write needs a full run. Leave out the options that narrow it.');
  }
  const size = Number(values.size ?? (quick ? 10_000 : 1_000_000));
  if (!(size > 0 && size % 10_000 === 0))
    throw new Error(`--size ${values.size} is no multiple of 10000.`);
  const seconds = Number(values.seconds ?? (quick ? 0.005 : 1));
  if (!(seconds > 0 && seconds < Infinity)) throw new Error('--seconds must be a number above 0.');

  const scenarios =
    chosen(values.scenario, SCENARIOS) ?? (write || values.match ? QUERY_NAMES : SCENARIOS);
  const match = new RegExp(values.match ?? '', 'i');
  return { scenarios, match, databases, size, seconds, keep, quick, write };
}

function chosen<T extends string>(list: string | undefined, known: readonly T[]): T[] | undefined {
  const names = list?.split(',') as T[] | undefined;
  const unknown = names?.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new Error(`"${unknown}" is none of ${known.join(', ')}.`);
  return names;
}
