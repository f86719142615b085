// Started by run-cold.ts. Prints one ratio.
import { Contenders } from './contenders.js';
import { connect } from './database.js';
import { firstTurns } from './measure.js';
import type { ColdJob } from './run-cold.js';
import { scenariosFor } from './scenarios/index.js';
import { titleOf } from './scenarios/scenario.js';

const QUERIES = 3_000;

const job = JSON.parse(process.env.COLD_JOB!) as ColdJob;
const scenario = scenariosFor(job).find((one) => titleOf(one) === job.title)!;
const contenders = new Contenders(await connect(job), () => connect(job));
const baseline = (await contenders.baselines(scenario))[job.form]!;
const library = await contenders.library(scenario);
// Whoever came first would else pay for TypeORM's and the driver's first call.
await baseline(0);
const totals = await firstTurns({ library, baseline }, QUERIES, job.seconds);
process.stdout.write(String(totals.library! / totals.baseline!), () => process.exit(0));
