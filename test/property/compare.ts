import fc from 'fast-check';
import type { DataSource } from 'typeorm';
import { canonical, fill, type Tables } from '../reads/support/tables.js';
import { kitOf } from '../reads/support/twins.js';
import { rule, startApp } from '../support/app.js';
import type { DatabaseName } from '../support/databases.js';
import { data } from './data.js';
import { MODEL, TABLES } from './model.js';
import { runQuery } from './queries.js';
import { rules, type Rules, toExpression } from './rules.js';

const QUERIES_PER_WORLD = 5;
const CASES = Number(process.env.PROPERTY_CASES ?? 150);
const SEED = Number(process.env.PROPERTY_SEED ?? 1);

export const TIMEOUT = 60_000 + CASES * 1_000;

/** PostgreSQL guesses that these tiny tables are large, and would spend seconds compiling a query. */
export const WITHOUT_JIT = { extra: { options: '-c jit=off' } };

export interface World {
  tables: Tables;
  rules: Rules;
  user: number;
  /** The tables whose rules are asynchronous. */
  slow: string[];
}

const worlds = fc.record({
  tables: data,
  rules,
  user: fc.integer({ min: 1, max: 3 }),
  slow: fc.subarray(TABLES),
});
const shapes = fc.array(fc.nat(2519), { minLength: 400, maxLength: 400 });

/**
 * Draws rules, data and queries, and compares each protected answer from `real` with the plain
 * answer from `oracle`, which `arrange` has set up for that world. A case is one such query.
 */
export async function compareWithOracle(
  title: string,
  database: DatabaseName,
  real: DataSource,
  oracle: DataSource,
  arrange: (world: World) => Promise<unknown>,
): Promise<void> {
  const { acl, context } = await startApp([
    rule({}, (criteria) => {
      const { rules, user, slow } = criteria.user as World;
      const table = TABLES.find((name) => MODEL[name].entity === criteria.entityClass)!;
      const process = () => {
        for (const { method, condition } of rules[table])
          criteria[method](toExpression(condition, user, criteria.alias));
      };
      return slow.includes(table) ? Promise.resolve().then(process) : process();
    }),
  ]);

  let [cases, narrowed] = [0, 0];
  const queries = fc.array(shapes, { minLength: QUERIES_PER_WORLD, maxLength: QUERIES_PER_WORLD });
  const property = fc.asyncProperty(worlds, queries, async (world, queries) => {
    await fill(real, world.tables);
    await arrange(world);
    for (const numbers of queries) {
      const statements: string[] = [];
      const run = async (source: DataSource, helper?: typeof acl) => {
        source.logger.logQuery = (sql, values) =>
          statements.push(`${sql} -- ${JSON.stringify(values)}`);
        return canonical(await runQuery(numbers, kitOf(source, helper), database));
      };
      try {
        const expected = await run(oracle);
        expect(await context.run(world, () => run(real, acl))).toEqual(expected);
        cases++;
        if (JSON.stringify(await run(real)) !== JSON.stringify(expected)) narrowed++;
      } catch (cause) {
        throw new Error(
          `${(cause as Error).message}\n\nThe oracle's SQL, then ours:\n${statements.join('\n\n')}`,
          { cause },
        );
      }
    }
  });
  const numRuns = Math.ceil(CASES / QUERIES_PER_WORLD);
  // Each shrinking step refills the databases, so it is done only on request.
  await fc.assert(property, {
    seed: SEED,
    numRuns,
    unbiased: true,
    endOnFailure: !process.env.PROPERTY_SHRINK,
  });

  // Agreement means little unless the rules often change the answer.
  expect(narrowed).toBeGreaterThan(cases / 3);
  if (process.env.PROPERTY_CASES) {
    process.stdout.write(
      `${title}: ${cases} cases in ${numRuns} worlds, seed ${SEED}, no mismatch; the rules changed the answer in ${narrowed}\n`,
    );
  }
}
