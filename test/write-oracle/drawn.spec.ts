import { DATABASES } from '../support/databases.js';
import { Bench } from './drawn/bench.js';
import { Chance } from './drawn/chance.js';
import { drawTables } from './drawn/data.js';
import { drawModel } from './drawn/model.js';
import { drawPolicy, type Style } from './drawn/policy.js';
import {
  type Case,
  equalsPlain,
  type Finding,
  obeysModel,
  tellsNothing,
} from './drawn/properties.js';
import { Rights } from './drawn/rights.js';
import { drawWrite } from './drawn/writes.js';

// A case is one write. A round is a sequence of them under one drawn policy, from drawn rows.
const CASES = Number(process.env.WRITE_CASES ?? 480);
const SEED = process.env.WRITE_SEED ?? '1';
/** The name of a round, as a mismatch gives it: runs that one alone, and prints all that was drawn. */
const ONLY = process.env.WRITE_ROUND;
const ROUND = 8;

const ROUNDS = CASES / ROUND / DATABASES.length;
const MODELS = Math.max(2, Math.round(ROUNDS / 20));

interface Property {
  readonly name: string;
  readonly title: string;
  readonly share: number;
  readonly styles: Style[];
  readonly check: (drawn: Case) => Promise<Finding>;
}

const PROPERTIES: Property[] = [
  {
    name: 'plain',
    title: 'under a rule that hides nothing, a write equals the plain one',
    share: 0.2,
    styles: ['open'],
    check: equalsPlain,
  },
  {
    name: 'model',
    title: 'a write is allowed exactly when the model says so, and loses nothing hidden',
    share: 0.5,
    styles: ['rows', 'all'],
    check: obeysModel,
  },
  {
    name: 'pool',
    title: 'nothing hangs on one connection under a rule that queries the database',
    share: 0.1,
    styles: ['rows', 'all'],
    check: obeysModel,
  },
  {
    name: 'hidden',
    title: 'hidden values make no difference to any answer',
    share: 0.2,
    styles: ['blind'],
    check: tellsNothing,
  },
];

const tallies: Record<string, number> = {};

/** Gives a report of the first mismatch, if there is one. */
async function runRound(bench: Bench, property: Property, name: string): Promise<string[]> {
  const chance = new Chance(`${SEED} ${name}`);
  let world = await bench.fill(drawTables(chance, bench.model));
  const style = chance.pick(property.styles);
  const policy = drawPolicy(chance, world, style);
  const isNarrow = property.name === 'pool';
  const lookUp = isNarrow
    ? () => bench.dataSource.query('SELECT 1')
    : chance.pick([undefined, async () => {}]);

  for (let step = 0; step < ROUND; step++) {
    const rights = new Rights(world, policy);
    const drawn = drawWrite(chance, rights, style);
    // In the caller's own transaction a rule does need a second connection.
    const write = isNarrow ? { ...drawn, isInTransaction: undefined } : drawn;
    const finding = await property
      .check({ bench, user: { policy, lookUp }, rights, write, chance })
      .catch((error): Finding => ({ tally: 'failed', world, mismatches: [error.stack] }));
    const tally = `${property.name} ${finding.tally}`;
    tallies[tally] = (tallies[tally] ?? 0) + 1;
    if (finding.mismatches.length > 0) {
      const lines = [
        `WRITE_ROUND=${name}, step ${step}`,
        JSON.stringify({ ...write, objects: finding.objects }),
        ...finding.mismatches,
      ];
      if (ONLY) {
        const all = {
          ...bench.model.shapes,
          model: { ...bench.model, shapes: undefined },
          ...policy,
          ...world.tables,
        };
        const parts = Object.entries(all).map(
          ([part, value]) => `${part}: ${JSON.stringify(value)}`,
        );
        process.stdout.write(
          `${[...parts.filter((part) => !part.endsWith(': []')), ...lines].join('\n')}\n`,
        );
      }
      return [lines.slice(0, 8).join('\n  ')];
    }
    world = finding.world;
  }
  return [];
}

for (const database of DATABASES) {
  for (let number = 0; number < (ONLY ? 1 : MODELS); number++) {
    const modelName = ONLY?.split('/')[0] ?? `${database}-${number}`;
    if (!modelName.startsWith(database)) continue;

    describe(`the model ${modelName} of seed ${SEED}`, () => {
      let wide: Bench;
      beforeAll(async () => {
        wide = await Bench.open(database, drawModel(new Chance(`${SEED} ${modelName}`)));
      });
      afterAll(() => wide?.close());

      test.each(PROPERTIES)(
        '$title',
        async (property) => {
          const count = Math.ceil((ROUNDS * property.share) / MODELS);
          const prefix = `${modelName}/${property.name}/`;
          const rounds = ONLY
            ? [ONLY].filter((name) => name.startsWith(prefix))
            : Array.from({ length: count }, (_, at) => prefix + at);
          const bench = property.name === 'pool' ? await wide.narrowed() : wide;
          const mismatches: string[] = [];
          for (const name of rounds) mismatches.push(...(await runRound(bench, property, name)));
          if (bench !== wide) await bench.close();
          if (mismatches.length > 0) throw new Error(mismatches.join('\n'));
        },
        600_000,
      );
    });
  }
}

test('the drawn writes are both allowed and denied', () => {
  const total = Object.values(tallies).reduce((sum, count) => sum + count, 0);
  if (process.env.WRITE_CASES)
    process.stdout.write(
      `${total} cases: ${JSON.stringify(tallies, Object.keys(tallies).sort())}\n`,
    );
  if (ONLY) return;
  const [allowed, denied, either] = ['allowed', 'denied', 'either'].map(
    (one) => tallies[`model ${one}`] ?? 0,
  );
  expect(Math.min(allowed, denied)).toBeGreaterThan((allowed + denied + either) / 6);
});
