import assert from 'node:assert/strict';
import type { Protect } from './app.js';
import { type Database, statements } from './database.js';
import { fastestOf, liveHeap, median, type Operation, race } from './measure.js';
import type { QueryResult } from './results.js';
import type { Scenario } from './scenarios/scenario.js';

const CHECKED_STEPS = 8;

/** Checks that all ways of running a scenario give the same rows, and then times them. */
export async function runQuery(
  scenario: Scenario,
  { kind, size, dataSource: { manager }, secured }: Database,
  protect: Protect,
  seconds: number,
): Promise<QueryResult> {
  const { title, user, plain, run, options } = scenario;
  const library: Operation = (step) => protect(user(step), plain(manager, step), run, options);
  const contenders: Record<string, Operation> = { library };

  // Where every step is the same user's, one tells all.
  const steps = user(0).id === user(1).id ? 1 : CHECKED_STEPS;
  const answersOf = async (operation: Operation) => {
    const answers = [];
    const before = statements.count;
    for (let step = 0; step < steps; step++) answers.push(await operation(step));
    return { answers, sent: (statements.count - before) / steps };
  };
  const { answers, sent } = await answersOf(library);
  assert(
    answers.some((answer) => (Array.isArray(answer) ? answer.length : answer)),
    `${title} finds no rows.`,
  );
  const check = async (name: string, operation: Operation): Promise<number> => {
    const other = await answersOf(operation);
    assert.deepEqual(other.answers, answers, `${title}: "${name}" and the library disagree.`);
    return other.sent;
  };

  let fewest = Infinity;
  for (const [approach, filters] of Object.entries(scenario.byHand)) {
    const forms: Record<string, Operation> = {};
    for (const [name, filter] of Object.entries(filters)) {
      forms[name] = (step) => run(filter(manager, user(step), step));
      fewest = Math.min(fewest, await check(name, forms[name]));
    }
    contenders[approach] = forms[await fastestOf(forms, seconds / 4)]!;
  }
  if (secured && !scenario.skipsRowSecurity) {
    contenders.rowSecurity = (step) => secured(user(step), (inner) => run(plain(inner, step)));
    await check('row security', contenders.rowSecurity);
  }

  const samples = await race(contenders, seconds);
  return {
    title,
    isDeep: scenario.name === 'deep',
    database: kind,
    size,
    samples,
    extraStatements: sent - fewest,
    allocated: await allocatedBy(library),
  };
}

async function allocatedBy(operation: Operation): Promise<number> {
  const sizes = [];
  for (let step = 0; step < 3; step++) {
    const before = liveHeap();
    await operation(step);
    sizes.push(process.memoryUsage().heapUsed - before);
  }
  return median(sizes);
}
