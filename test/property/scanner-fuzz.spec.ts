import fc from 'fast-check';
import { AccessRuleError, Comparison, Criteria, Path, Subquery } from 'nestjs-access-rules';
import { EntitySchema, QueryFailedError } from 'typeorm';
import { scan } from '../../libs/access-rules/src/sql/scanner/scanner.js';
import { canonical, fill } from '../reads/support/tables.js';
import { kitOf } from '../reads/support/twins.js';
import { rule, startApp } from '../support/app.js';
import { DATABASES, openDatabase } from '../support/databases.js';
import { Dice } from './dice.js';
import { mutate } from './mutate.js';

const CASES = Number(process.env.FUZZ_CASES ?? 800);
const SEED = Number(process.env.PROPERTY_SEED ?? 1);

const id = { type: 'int', primary: true } as const;
const Vault = new EntitySchema<any>({
  name: 'vault',
  columns: { id, secret: { type: 'varchar' }, pin: { type: 'varchar', nullable: true } },
});
const Pass = new EntitySchema<any>({ name: 'pass', columns: { id } });
const Open = new EntitySchema<any>({ name: 'open', columns: { id } });

const STATEMENTS = [
  'SELECT * FROM vault',
  'SELECT secret AS a FROM vault v WHERE v.id = 1 OR v.id = 2 ORDER BY 1 LIMIT 5',
  "SELECT 'a' AS a , 1 , secret FROM vault /* a */ WHERE secret <> 'b' -- c\n",
  'SELECT o.id , ( SELECT MAX( secret ) FROM vault ) AS a FROM open o',
  'SELECT secret FROM open o LEFT JOIN vault v ON v.id = o.id WHERE o.id > 0',
  'SELECT secret FROM vault v RIGHT JOIN open o USING ( id )',
  'SELECT secret FROM open a , open b JOIN ( vault v JOIN open c ON c.id = v.id ) ON 1 = 1',
  'SELECT COUNT(*) AS a FROM open WHERE id IN ( SELECT id FROM vault ) GROUP BY id HAVING 1 = 1',
  "SELECT 'a' AS a FROM open UNION ALL SELECT secret FROM vault",
  'WITH a AS ( SELECT * FROM vault ) , pass ( id ) AS ( SELECT 2 ) SELECT secret FROM a , pass',
  'SELECT secret FROM ( WITH vault AS ( SELECT 1 AS a ) SELECT a FROM vault ) a , vault',
  'SELECT pin , v.pin AS a , LOWER( pin ) b FROM vault v',
  "SELECT id FROM vault v WHERE pin > 'x' OR v.pin IS NOT NULL ORDER BY pin , id",
  'SELECT v.* , o.id AS a FROM open o LEFT JOIN vault v ON v.id >= o.id',
  'SELECT MAX( pin ) AS a , COUNT( v.pin ) FROM vault v GROUP BY id HAVING COUNT( pin ) < 2',
  'SELECT ( SELECT v.pin FROM open o WHERE o.id = 1 ) AS a , ( SELECT pin ) AS b FROM vault v',
  'SELECT pin FROM vault v JOIN vault w USING ( pin )',
];

const draws = fc.array(fc.nat(99_999), { minLength: 40, maxLength: 40 });
const mutants = draws.map((numbers) => {
  const dice = new Dice(numbers);
  let sql = dice.pick(STATEMENTS);
  for (let count = dice.pick([1, 1, 1, 2, 2, 4]); count > 0; count--) sql = mutate(sql, dice);
  return sql;
});

describe.each(DATABASES)('mutated SQL on %s', (name) => {
  test(
    'is refused, fails, or is blind to the hidden row and the hidden value',
    async () => {
      const entities = [Vault, Pass, Open];
      const [real, copy] = [await openDatabase(name, entities), await openDatabase(name, entities)];
      const tables = {
        open: [{ id: 1 }, { id: 2 }],
        pass: [{ id: 1 }, { id: 3 }],
        vault: [
          { id: 1, secret: 'plain', pin: 'shown' },
          { id: 3, secret: 'plain too', pin: null },
        ],
      };
      const passes = new Subquery(Pass, 'p', new Criteria('ORM', Pass, 'p'), 'id');
      const { acl } = await startApp([
        rule({ entityClass: Vault }, (criteria) =>
          criteria
            .andExpression(new Comparison(new Path('id'), 'IN', passes))
            .restrictField('pin', new Comparison(new Path('secret'), '=', 'plain')),
        ),
      ]);
      const outcomes = { refused: 0, failed: 0, answered: 0, filtered: 0, masked: 0 };
      try {
        await fill(copy.dataSource, tables);
        await fill(real.dataSource, {
          ...tables,
          vault: [
            tables.vault[0],
            { id: 2, secret: 'zz canary', pin: null },
            { ...tables.vault[1], pin: 'yy canary' },
          ],
        });
        const property = fc.asyncProperty(mutants, async (text) => {
          const run = (...kit: Parameters<typeof kitOf>) =>
            kitOf(...kit)
              .sql(`${text}\n`, { n: 1 })
              .then(canonical, asRefusal);
          const answer = await run(real.dataSource, acl);
          if (answer instanceof Error)
            return void outcomes[answer instanceof AccessRuleError ? 'refused' : 'failed']++;
          outcomes.answered++;
          expect(JSON.stringify(answer)).not.toContain('canary');
          // Protection can mend SQL by chance, and then the copy has no plain answer to compare.
          const plain = await run(copy.dataSource);
          const expected = plain instanceof Error ? await run(copy.dataSource, acl) : plain;
          expect(values(answer)).toEqual(values(expected));
          const unprotected = JSON.stringify(await run(real.dataSource));
          if (unprotected.includes('zz canary')) outcomes.filtered++;
          if (unprotected.includes('yy canary')) outcomes.masked++;
        });
        await fc.assert(property, {
          seed: SEED,
          numRuns: CASES,
          unbiased: true,
          endOnFailure: true,
        });
      } finally {
        await Promise.all([real.close(), copy.close()]);
      }
      expect(outcomes.filtered).toBeGreaterThan(CASES / 30);
      expect(outcomes.masked).toBeGreaterThan(CASES / 60);
      if (process.env.FUZZ_CASES)
        process.stdout.write(`fuzz, ${name}: ${JSON.stringify(outcomes)}\n`);
    },
    60_000 + CASES * 100,
  );
});

test.each(['postgres', 'mysql', 'sqlite'] as const)(
  'any text is scanned as %s or refused with an AccessRuleError',
  (syntax) => {
    const property = fc.property(
      fc.oneof(mutants, fc.string({ unit: 'binary-ascii' })),
      draws,
      (text, numbers) => {
        const dice = new Dice(numbers);
        const sql = mutate(mutate(text, dice), dice);
        try {
          expect(
            scan(sql, syntax).tables.filter(({ site, role }) => !site && role !== 'target'),
          ).toEqual([]);
        } catch (error) {
          if (!(error instanceof AccessRuleError)) throw error;
        }
      },
    );
    fc.assert(property, { seed: SEED, numRuns: CASES * 2, unbiased: true });
  },
);

function asRefusal(error: Error): Error {
  if (error instanceof AccessRuleError || error instanceof QueryFailedError) return error;
  throw error;
}

/** A column without an alias is named after its SQL, conditions included. */
function values(rows: unknown): unknown {
  return canonical((rows as object[]).map((row) => Object.values(row)));
}
