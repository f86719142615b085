import fc from 'fast-check';
import type { DataSource } from 'typeorm';
import { WITHOUT_JIT, type World } from '../property/compare.js';
import { data } from '../property/data.js';
import { Dice } from '../property/dice.js';
import { visibility } from '../property/evaluate.js';
import { MODEL, TABLES } from '../property/model.js';
import { runQuery } from '../property/queries.js';
import { rules, toExpression } from '../property/rules.js';
import { SqlWriter } from '../property/sql-writer.js';
import { ENTITIES } from '../reads/support/entities.js';
import { canonical, fill, makeRelationsOptional, withoutHidden } from '../reads/support/tables.js';
import { forDriver, kitOf } from '../reads/support/twins.js';
import { rule, startApp } from '../support/app.js';
import { type DatabaseName, DATABASES, openDatabase } from '../support/databases.js';

const QUERIES_PER_WORLD = 6;
const CASES = Number(process.env.PROPERTY_CASES ?? 90);
const SEED = Number(process.env.PROPERTY_SEED ?? 2);

const worlds = fc.record({
  tables: data,
  rules,
  user: fc.integer({ min: 1, max: 3 }),
  slow: fc.subarray(TABLES),
});
const shapes = fc.array(fc.array(fc.nat(2519), { minLength: 400, maxLength: 400 }), {
  minLength: QUERIES_PER_WORLD,
  maxLength: QUERIES_PER_WORLD,
});

/** A select of raw SQL, alone or with the driver's placeholders before and after its tables. */
function runRaw(numbers: number[], source: DataSource, database: DatabaseName) {
  const dice = new Dice(numbers);
  const schema = { sqlite: 'main', postgres: 'public', mariadb: source.driver.database! }[database];
  const query = new SqlWriter(dice, database, schema).query(2);
  if (dice.oneIn(2)) return source.query(query);
  const text = `SELECT CASE WHEN 'a' = :word THEN x.v ELSE 9 END AS v FROM (${query}) x
    WHERE x.v IS NULL OR x.v NOT IN (SELECT id FROM ${dice.pick(TABLES)} WHERE name <> :word AND id IN (:...ids))`;
  return source.query(...forDriver(source, text, { word: 'a', ids: [dice.below(4), 5] }));
}

test.each(DATABASES)(
  'on %s a read through a protected data source equals that of a copy without the hidden rows',
  async (name) => {
    const open = () => openDatabase(name, ENTITIES, name === 'postgres' ? WITHOUT_JIT : {});
    const [real, copy] = [await open(), await open()];
    makeRelationsOptional(copy.dataSource);
    const { acl, context } = await startApp([
      rule({}, (criteria) => {
        const { rules, user, slow } = criteria.user as World;
        const table = TABLES.find((one) => MODEL[one].entity === criteria.entityClass)!;
        const process = () => {
          for (const { method, condition } of rules[table])
            criteria[method](toExpression(condition, user, criteria.alias));
        };
        return slow.includes(table) ? Promise.resolve().then(process) : process();
      }),
    ]);
    acl.protect(real.dataSource);

    let [cases, narrowed] = [0, 0];
    const property = fc.asyncProperty(worlds, shapes, async (world, queries) => {
      const { tables, rules, user } = world;
      await context.runAsSystem(() => fill(real.dataSource, tables));
      await fill(copy.dataSource, withoutHidden(tables, visibility(tables, rules, user)));
      for (const [index, numbers] of queries.entries()) {
        const statements: string[] = [];
        const run = async (source: DataSource) => {
          source.logger.logQuery = (sql, values) =>
            statements.push(`${sql} -- ${JSON.stringify(values)}`);
          const isRaw = index % 3 === 0;
          return canonical(
            await (isRaw ? runRaw(numbers, source, name) : runQuery(numbers, kitOf(source), name)),
          );
        };
        try {
          const expected = await run(copy.dataSource);
          expect(await context.run(world, () => run(real.dataSource))).toEqual(expected);
          const all = await context.runAsSystem(() => run(real.dataSource));
          cases++;
          if (JSON.stringify(all) !== JSON.stringify(expected)) narrowed++;
        } catch (cause) {
          const message = `${(cause as Error).message}\n\nThe copy's SQL, then ours:\n`;
          throw new Error(message + statements.join('\n\n'), { cause });
        }
      }
    });
    try {
      const numRuns = Math.ceil(CASES / QUERIES_PER_WORLD);
      await fc.assert(property, { seed: SEED, numRuns, unbiased: true, endOnFailure: true });
    } finally {
      await Promise.all([real.close(), copy.close()]);
    }

    // Agreement means little unless the rules often change the answer.
    expect(narrowed).toBeGreaterThan(cases / 3);
    if (process.env.PROPERTY_CASES) {
      process.stdout.write(
        `protected data source, ${name}: ${cases} cases, seed ${SEED}, no mismatch; the rules changed the answer in ${narrowed}\n`,
      );
    }
  },
  60_000 + CASES * 1_000,
);
