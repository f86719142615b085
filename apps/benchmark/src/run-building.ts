import { setImmediate } from 'node:timers/promises';
import { AccessDenied, AccessRule, type Criteria } from 'nestjs-access-rules';
import type { Type } from '@nestjs/common';
import { type Protect, startApp } from './app.js';
import type { Database } from './database.js';
import { Contact } from './entities.js';
import { liveHeap, type Operation, race } from './measure.js';
import type { BuildResult, Results } from './results.js';
import { scenariosFor } from './scenarios/index.js';
import { type Builder, type Scenario, titleOf } from './scenarios/scenario.js';
import { userOf } from './seed.js';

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
    const filter = Object.values(scenario.byHand)[0]!;
    const byHand: Operation = (step) => build(filter(manager, scenario.user(step), step));
    yield compare(titleOf(scenario), protectedBuild(scenario, database, protect), byHand, seconds);
  }
}

/** How building grows with the number of rules, of joins and of values in a list. */
export async function* scaling(
  database: Database,
  protect: Protect,
  seconds: number,
): AsyncGenerator<BuildResult> {
  const { dataSource } = database;
  const lookup = readsOf(database)[0]!;
  const { protect: crowded } = await startApp(
    dataSource,
    Array.from({ length: 1_000 }, ruleForAnotherEntity),
  );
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

/** The live heap while one user after another builds each read and runs a DEEP page. */
export async function* heap(
  database: Database,
  protect: Protect,
  users: number,
): AsyncGenerator<Results['heap'][number]> {
  const { manager } = database.dataSource;
  const reads = readsOf(database);
  const deep = reads.at(-1)!;
  for (let id = 1; id <= users; id++) {
    for (const { plain } of reads) protect(userOf(id), plain(manager, id), build);
    await protect(userOf(id), deep.plain(manager, id), deep.run);
    // Lets Ctrl-C through.
    if (id % 1_000 === 0) await setImmediate();
    if (id % (users / 5) === 0) yield { users: id, bytes: liveHeap() };
  }
}

function readsOf(database: Database): Scenario[] {
  const titles = [
    'Lookup by id',
    'Page with two joins',
    'Subquery',
    'Association, page that joins it: one in 5',
    'DEEP page: leaf',
  ];
  return scenariosFor(database).filter((scenario) => titles.includes(titleOf(scenario)));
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
