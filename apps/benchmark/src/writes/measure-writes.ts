import { type EntityManager, LessThanOrEqual } from 'typeorm';
import { liveHeap, race, ratio, type Samples } from '../measure.js';
import { formatRatio } from '../report/format.js';
import { BRANCHES, type Database, type Server, SERVERS, withDatabase } from './database.js';
import { type Checked, Offer, Prospect, startApp } from './model.js';
import { firmAt, newProspects, type Scenario, scenariosOf } from './scenarios.js';

const WARM_UP_ROUNDS = 300;
/** Further rounds for a write so short that the time in JavaScript shows. */
const SHORT_WARM_UP_ROUNDS = 2_500;

export interface WriteOptions {
  readonly databases: readonly Server[];
  readonly seconds: number;
  readonly quick: boolean;
}

export interface WriteCost extends Pick<Scenario, 'title' | 'against'> {
  readonly server: Server;
  /** Of `library` and `byHand`. */
  readonly samples: Samples;
  readonly statements: { readonly library: number; readonly byHand: number };
}

export interface WriteMemory {
  readonly server: Server;
  readonly title: string;
  /** The most that was alive on the heap at any of the write's statements. */
  readonly points: readonly { readonly rows: number; readonly bytes: number }[];
}

export interface WriteResults {
  readonly costs: WriteCost[];
  readonly memory: WriteMemory[];
}

export async function measureWrites(
  { databases, seconds, quick }: WriteOptions,
  progress: (text: string) => void,
): Promise<WriteResults> {
  const results: WriteResults = { costs: [], memory: [] };
  for (const server of databases) {
    progress(`Writes on ${SERVERS[server].title}`);
    await withDatabase(server, quick ? 4_000 : 100_000, async (database) => {
      const checked = await startApp(database.dataSource);
      let turns = 0;
      const nextTurn = (): number => ++turns;
      if (!quick) await warmUp(database, checked, nextTurn);
      for (const scenario of scenariosOf(database)) {
        const cost = await costOf(scenario, database, checked, nextTurn, quick ? 0 : seconds);
        results.costs.push(cost);
        const { title, samples, statements } = cost;
        progress(
          `  ${title}: ${formatRatio(ratio(samples.library!, samples.byHand!))}, ${statements.library} statements for ${statements.byHand}`,
        );
      }
      results.memory.push(...(await memoryOf(database, checked, nextTurn)));
    });
  }
  return results;
}

/** V8 needs thousands of calls to optimize either side, as it has in a running server. */
async function warmUp(database: Database, checked: Checked, nextTurn: () => number): Promise<void> {
  const scenarios = scenariosOf(database, true);
  for (let round = 0; round < WARM_UP_ROUNDS; round++) {
    for (const { write, byHand = write, against } of scenarios) {
      // These run the same code, and each of them walks the tree.
      if (against === 'plain and one walk' && round % 4 > 0) continue;
      await checked((manager) => write(manager, nextTurn()));
      await byHand(database.dataSource.manager, nextTurn());
    }
  }
  // At a leaf the same code has no tree to walk.
  for (let round = 0; round < SHORT_WARM_UP_ROUNDS; round++) {
    await checked(
      (manager) => manager.update(Offer, { id: LessThanOrEqual(3) }, { name: 'new' }),
      BRANCHES,
    );
  }
}

/** With no seconds each side runs once, which counts its statements. */
async function costOf(
  { title, against, write, byHand = write }: Scenario,
  { server, dataSource, watch }: Database,
  checked: Checked,
  nextTurn: () => number,
  seconds: number,
): Promise<WriteCost> {
  const sides = {
    library: () => checked((manager) => write(manager, nextTurn())),
    byHand: () => byHand(dataSource.manager, nextTurn()),
  };
  const raced = seconds > 0 ? await race(sides, seconds, SHORT_WARM_UP_ROUNDS) : undefined;
  const statements = { library: 0, byHand: 0 };
  const once: Samples = {};
  for (const side of ['library', 'byHand'] as const) {
    watch.onStatement = () => statements[side]++;
    const start = performance.now();
    await sides[side]();
    once[side] = [performance.now() - start];
  }
  watch.onStatement = undefined;
  return { server, title, against, samples: raced ?? once, statements };
}

async function memoryOf(
  database: Database,
  checked: Checked,
  nextTurn: () => number,
): Promise<WriteMemory[]> {
  const { server, watch, prospects } = database;
  const writes: Record<string, (manager: EntityManager, rows: number) => Promise<unknown>> = {
    'Update a link, and the tenant by a subquery': (manager, rows) =>
      manager.update(
        Prospect,
        { id: LessThanOrEqual(rows) },
        { firm: firmAt(nextTurn()), tenant: () => '(SELECT MIN(id) FROM agent)' },
      ),
    'Insert in one transaction, 1,000 at a time': (outer, rows) =>
      outer.transaction(async (manager) => {
        const onStatement = watch.onStatement;
        for (let left = rows; left > 0; left -= 1_000) {
          // Collecting garbage takes long, and the last batch has the most behind it.
          watch.onStatement = left > 1_000 ? undefined : onStatement;
          await manager.insert(Prospect, newProspects(1_000, nextTurn()));
        }
      }),
  };

  const results: WriteMemory[] = [];
  for (const [title, write] of Object.entries(writes)) {
    const points = [];
    for (const rows of [prospects / 4, prospects / 2, prospects]) {
      const start = liveHeap();
      let peak = start;
      watch.onStatement = () => (peak = Math.max(peak, liveHeap()));
      await checked((manager) => write(manager, rows));
      watch.onStatement = undefined;
      points.push({ rows, bytes: peak - start });
    }
    results.push({ server, title, points });
  }
  return results;
}
