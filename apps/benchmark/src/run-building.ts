import { setImmediate } from 'node:timers/promises';
import { AccessDenied, AccessRule, type Criteria } from 'nestjs-access-rules';
import type { Type } from '@nestjs/common';
import { type Protect, startApp } from './app.js';
import type { Database } from './database.js';
import { Contact } from './entities.js';
import { liveHeap, type Operation, race } from './measure.js';
import type { BuildResult, Results } from './results.js';
import { deepScenarios } from './scenarios/deep.js';
import { ruleScenarios } from './scenarios/rules.js';
import type { Builder, Scenario } from './scenarios/scenario.js';
import { userOf } from './seed.js';

const HEAP_USERS = 10_000;

const build = (builder: Builder): unknown => builder.getQueryAndParameters();

/** Making the SQL and its parameters of each read, against the same with a hand-written filter. */
export async function* building(
  database: Database,
  protect: Protect,
  seconds: number,
): AsyncGenerator<BuildResult> {
  const { manager } = database.dataSource;
  for (const scenario of readsOf(database)) {
    // The first form is the shortest to build.
    const filter = Object.values(Object.values(scenario.byHand)[0]!)[0]!;
    const byHand: Operation = (step) => build(filter(manager, scenario.user(step), step));
    yield compare(scenario.title, protectedBuild(scenario, database, protect), byHand, seconds);
  }
}

/** How building grows with the number of rules, of joins and of values in a list. */
export async function* scaling(
  database: Database,
  protect: Protect,
  seconds: number,
): AsyncGenerator<BuildResult> {
  const { dataSource, size } = database;
  const lookup = ruleScenarios(size)[0]!;
  const crowded = await startApp(dataSource, Array.from({ length: 1_000 }, ruleForAnotherEntity));
  yield compare(
    'With 1,000 rules for other entities, against none',
    protectedBuild(lookup, database, crowded),
    protectedBuild(lookup, database, protect),
    seconds,
  );

  const contacts = () => dataSource.createQueryBuilder(Contact, 'contact');
  const withJoins =
    (count: number): Operation =>
    (step) => {
      const builder = contacts();
      for (let join = 0; join < count; join++) builder.leftJoin('contact.account', `a${join}`);
      return protect(userOf(step), builder, build);
    };
  yield compare('50 joins, against 5', withJoins(50), withJoins(5), seconds);

  const withList = (length: number): Operation => {
    const user = { ...userOf(1), tenants: Array.from({ length }, (_, index) => index) };
    return () => protect(user, contacts(), build);
  };
  yield compare('A list of 100,000, against 10,000', withList(100_000), withList(10_000), seconds);
}

/** The live heap after each tenth of `builds` protected builds, which go round the reads. */
export async function* heap(
  database: Database,
  protect: Protect,
  builds: number,
): AsyncGenerator<Results['heap'][number]> {
  const { manager } = database.dataSource;
  const reads = readsOf(database);
  for (let done = 1; done <= builds; done++) {
    const { plain } = reads[done % reads.length]!;
    const user = userOf(Math.floor(done / reads.length) % HEAP_USERS);
    protect(user, plain(manager, done), build);
    // Lets Ctrl-C through.
    if (done % 10_000 === 0) await setImmediate();
    if (done % (builds / 10) === 0) yield { builds: done, bytes: liveHeap() };
  }
}

function readsOf({ size, kind }: Database): Scenario[] {
  const deep = deepScenarios(size, kind).find(({ title }) => title === 'DEEP page, leaf')!;
  const reads = ruleScenarios(size).filter(
    ({ name }, index, all) => name !== 'update' && name !== all[index - 1]?.name,
  );
  return [...reads, deep];
}

function protectedBuild(scenario: Scenario, { dataSource }: Database, protect: Protect): Operation {
  return (step) => protect(scenario.user(step), scenario.plain(dataSource.manager, step), build);
}

async function compare(
  title: string,
  measured: Operation,
  baseline: Operation,
  seconds: number,
): Promise<BuildResult> {
  const samples = await race({ measured, baseline }, seconds);
  return { title, times: samples.measured!, baseline: samples.baseline! };
}

function ruleForAnotherEntity(): Type {
  @AccessRule({ entityClass: class Other {} })
  class OtherRule {
    process(criteria: Criteria): void {
      criteria.andExpression(new AccessDenied());
    }
  }
  return OtherRule;
}
