import fc from 'fast-check';
import type { DataSource } from 'typeorm';
import { WITHOUT_JIT } from '../property/compare.js';
import { Dice } from '../property/dice.js';
import { MODEL, TABLES } from '../property/model.js';
import { runQuery } from '../property/queries.js';
import { toExpression } from '../property/rules.js';
import { SqlWriter } from '../property/sql-writer.js';
import { ENTITIES } from '../reads/support/entities.js';
import { canonical, fill } from '../reads/support/tables.js';
import { kitOf } from '../reads/support/twins.js';
import { rule, startApp } from '../support/app.js';
import { DATABASES, openDatabase } from '../support/databases.js';
import { fieldSql } from './support/field-sql.js';
import { allowNulls } from './support/staff.js';
import { asSeen, withOtherSecrets, type World, worlds } from './support/worlds.js';

const QUERIES_PER_WORLD = 20;
const CASES = Number(process.env.PROPERTY_CASES ?? 200);
const SEED = Number(process.env.PROPERTY_SEED ?? 1);

const drawnRules = rule({}, (criteria) => {
  const { rules, fieldRules, user, slow } = criteria.user as World;
  const table = TABLES.find((name) => MODEL[name].entity === criteria.entityClass)!;
  const process = () => {
    for (const { method, condition } of rules[table]) {
      criteria[method](toExpression(condition, user, criteria.alias));
    }
    for (const { fields, condition } of fieldRules[table]) {
      criteria.restrictField(fields, toExpression(condition, user, criteria.alias));
    }
  };
  return slow.includes(table) ? Promise.resolve().then(process) : process();
});

/** The numbers for one query's choices. One drawn seed costs far less than 400 drawn numbers. */
function numbersFrom(seed: number): number[] {
  let state = seed;
  return Array.from({ length: 400 }, () => (state = (state * 48_271) % 2_147_483_647) % 2520);
}

/** Where a table cannot be enclosed, MariaDB widens a masked INT's MAX to a BIGINT, given as text. */
function withNumbers(rows: unknown): unknown {
  if (!Array.isArray(rows)) return rows;
  const asNumber = ([key, value]: [string, unknown]) => [
    key,
    /^\d+$/.test(String(value)) && !/_/.test(key) ? Number(value) : value,
  ];
  return rows.map((row) =>
    row.constructor === Object ? Object.fromEntries(Object.entries(row).map(asNumber)) : row,
  );
}

/** When MariaDB merges an empty derived table into an outer join, its constants may not turn NULL. */
async function withoutMerging<T>({ driver }: DataSource, work: () => Promise<T>): Promise<T> {
  const { pool } = driver as any;
  const used = new Set<any>();
  const turn = (state: string) => (connection: any) =>
    used.add(connection) && connection.query(`SET optimizer_switch = 'derived_merge=${state}'`);
  const turnOff = turn('off');
  pool.on('acquire', turnOff);
  return work().finally(() => {
    pool.off('acquire', turnOff);
    used.forEach(turn('on'));
  });
}

test.each(DATABASES)(
  'on %s a read equals that of a copy with NULL for hidden values, and that of a twin with other ones',
  async (name) => {
    const options = name === 'postgres' ? WITHOUT_JIT : {};
    const real = await openDatabase(name, ENTITIES, options);
    const twin = await openDatabase(name, ENTITIES, options);
    const copy = await openDatabase(name, ENTITIES, options, allowNulls);
    const { acl, context } = await startApp([drawnRules]);
    for (const { dataSource } of [real, twin]) acl.protect(dataSource);
    const counts = { cases: 0, raw: 0, twinCases: 0, masked: 0, sampled: 0, askedAgain: 0 };

    const run = (source: DataSource, numbers: number[], isProtected: boolean) => {
      const dice = new Dice(numbers.slice(1));
      const kind = numbers[0] % 6;
      if (kind < 3)
        return runQuery(numbers.slice(1), kitOf(source, isProtected ? acl : undefined), name);
      const schema = { sqlite: 'main', postgres: 'public', mariadb: source.driver.database! }[name];
      const sql = kind === 3 ? new SqlWriter(dice, name, schema).query(1) : fieldSql(dice, name);
      return source.query(sql);
    };

    const seeds = fc.array(fc.integer({ min: 1, max: 2 ** 31 - 2 }), {
      minLength: QUERIES_PER_WORLD,
      maxLength: QUERIES_PER_WORLD,
    });
    const property = fc.asyncProperty(worlds, seeds, async (world, queries) => {
      const secrets = withOtherSecrets(world);
      await context.runAsSystem(async () => {
        await fill(real.dataSource, world.tables);
        await fill(twin.dataSource, secrets.tables);
      });
      await fill(copy.dataSource, asSeen(world));
      for (const [index, numbers] of queries.map(numbersFrom).entries()) {
        const statements: string[] = [];
        const answer = async ({ dataSource }: typeof real, user?: World) => {
          dataSource.logger.logQuery = (sql, values) =>
            statements.push(`${sql} -- ${JSON.stringify(values)}`);
          const rows = await context.run(user, () => run(dataSource, numbers, !!user));
          return canonical(name === 'mariadb' ? withNumbers(rows) : rows);
        };
        try {
          let expected = await answer(copy);
          const given = await answer(real, world);
          if (name === 'mariadb' && JSON.stringify(given) !== JSON.stringify(expected)) {
            expected = await withoutMerging(copy.dataSource, () => answer(copy));
            counts.askedAgain++;
          }
          expect(given).toEqual(expected);
          counts.cases++;
          counts.raw += +(numbers[0] % 6 >= 3);
          if (secrets.changes > 0) {
            expect(await answer(twin, world)).toEqual(given);
            counts.twinCases++;
          }
          if (index % 4 > 0) continue;
          const fieldRules = Object.fromEntries(TABLES.map((table) => [table, []]));
          const unmasked = await answer(real, { ...world, fieldRules });
          counts.sampled++;
          counts.masked += +(JSON.stringify(unmasked) !== JSON.stringify(given));
        } catch (cause) {
          const sql = statements.join('\n\n');
          throw new Error(`${(cause as Error).message}\n\nThe copy's SQL, then ours:\n${sql}`, {
            cause,
          });
        }
      }
    });
    try {
      const numRuns = Math.ceil(CASES / QUERIES_PER_WORLD);
      const { failed, errorInstance, counterexamplePath } = await fc.check(property, {
        seed: SEED,
        numRuns,
        unbiased: true,
        endOnFailure: true,
      });
      if (failed)
        throw new Error(`In world ${counterexamplePath}: ${(errorInstance as Error).message}`);
    } finally {
      await Promise.all([real.close(), twin.close(), copy.close()]);
    }

    // Agreement means little unless the field rules often change the answer.
    expect(counts.masked).toBeGreaterThan(counts.sampled / 4);
    expect(counts.twinCases).toBeGreaterThan(counts.cases / 2);
    if (process.env.PROPERTY_CASES) {
      process.stdout.write(
        `hidden values, ${name}, seed ${SEED}, no mismatch: ${JSON.stringify(counts)}\n`,
      );
    }
  },
  60_000 + CASES * 1_000,
);
