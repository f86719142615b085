import assert from 'node:assert/strict';
import type { Contenders } from './contenders.js';
import { type Database, statements } from './database.js';
import { fastestOf, type Operation, race } from './measure.js';
import type { QueryResult } from './results.js';
import { type Scenario, titleOf } from './scenarios/scenario.js';

/** Each user comes twice, as the second query may have another form than the first. */
const STEPS = [0, 1, 2, 3, 0, 1, 2, 3];

/** Checks that all ways of running a scenario give the same rows, and then times them. */
export async function runQuery(
  scenario: Scenario,
  { kind: database, secured }: Database,
  contenders: Contenders,
  seconds: number,
): Promise<QueryResult> {
  const { kind, variant, user, plain, run } = scenario;
  const title = titleOf(scenario);
  const steps = user(0).id === user(1).id ? [0, 1] : STEPS;
  const answersOf = async (operation: Operation) => {
    const answers = [];
    for (const step of steps) answers.push(await operation(step));
    return answers;
  };

  const library = await contenders.library(scenario);
  const answers = await answersOf(library);
  assert(
    answers.some((answer) => (Array.isArray(answer) ? answer.length : answer)),
    `${title} finds no rows.`,
  );
  const check = async (name: string, operation: Operation): Promise<void> =>
    assert.deepEqual(
      await answersOf(operation),
      answers,
      `${title}: "${name}" and the library disagree.`,
    );

  const forms = await contenders.baselines(scenario);
  for (const [name, operation] of Object.entries(forms)) await check(name, operation);
  const form = await fastestOf(forms, seconds / 4);
  const racing: Record<string, Operation> = { library, baseline: forms[form]! };
  if (secured && !scenario.skipsRowSecurity) {
    racing.rowSecurity = (step) => secured(user(step), (inner) => run(plain(inner, step)));
    await check('row security', racing.rowSecurity);
  }

  await warmUpBuilding(scenario, form, contenders, seconds);
  // The scenarios share the code that runs a statement, so the shortest warm it up for the rest.
  const warmUpRounds = ['lookup', 'update'].includes(scenario.name) ? 4_000 : 50;
  const samples = await race(racing, seconds, seconds * warmUpRounds);
  const extraStatements = (await sentBy(library)) - (await sentBy(racing.baseline!));
  return {
    kind,
    variant,
    database,
    samples,
    form,
    extraStatements,
    isAgainstItself: !!scenario.against,
  };
}

/** V8 needs thousands of calls to optimize the code that writes SQL, as it has in a running server. */
async function warmUpBuilding(
  scenario: Scenario,
  form: string,
  contenders: Contenders,
  seconds: number,
): Promise<void> {
  if (scenario.protection === 'data source') return;
  const building: Scenario = {
    ...scenario,
    run: async (builder) => builder.getQueryAndParameters(),
  };
  const operations = [
    await contenders.library(building),
    (await contenders.baselines(building))[form]!,
  ];
  for (let step = 0; step < seconds * 3_000; step++) {
    for (const operation of operations) await operation(step);
  }
}

async function sentBy(operation: Operation): Promise<number> {
  const before = statements.count;
  await operation(0);
  return statements.count - before;
}
