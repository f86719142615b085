import { inspect } from 'node:util';
import type { AnyAbility } from '@casl/ability';
import fc from 'fast-check';
import { Dice } from '../property/dice.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';
import { type AbilityApp, BLOG, Post, startWithAbilities } from './blog.js';
import { COLUMNS, drawAbility, fill } from './draw.js';

const CASES = Number(process.env.CASL_CASES ?? 120);
const SEED = Number(process.env.CASL_SEED ?? 14);
const RELATIONS = {
  author: { team: true },
  editor: true,
  remarks: { writer: { team: true } },
  tags: true,
  cover: true,
} as const;

/** A rule that withholds one of these withholds the field too. */
const WHOLES: Partial<Record<string, string[]>> = {
  authorId: ['author'],
  'place.city': ['place'],
  'place.point.floor': ['place', 'place.point'],
};

function dice(count: number, length: number, seed: number): Dice[] {
  const numbers = fc.array(fc.noBias(fc.nat(9999)), { minLength: length, maxLength: length });
  return fc.sample(numbers, { numRuns: count, seed }).map((drawn) => new Dice(drawn));
}

function valueAt(post: Post, path: string): unknown {
  return path.split('.').reduce<unknown>((value, key) => (value as never)?.[key], post);
}

/** CASL itself fails on a path that meets a null within a list. It has no answer for such a post. */
function canJudge(ability: AnyAbility, action: string, post: Post): boolean {
  try {
    const rules = ability.possibleRulesFor(action, ability.detectSubjectType(post));
    for (const rule of rules) rule.matchesConditions(post);
    return true;
  } catch (error) {
    if (/Cannot read properties of null|Unable to get field/.test(String(error))) return false;
    throw error;
  }
}

function hasField(ability: AnyAbility, post: Post, field: string): boolean {
  const names = [field, ...(WHOLES[field] ?? [])];
  const decisive = ability
    .possibleRulesFor('read', ability.detectSubjectType(post))
    .find((rule) => names.some((name) => rule.matchesField(name)) && rule.matchesConditions(post));
  return ability.can('read', post, field) && !decisive?.inverted;
}

describe.each(DATABASES)('drawn abilities on %s', (name) => {
  let database: TestDatabase;
  let app: AbilityApp;
  let loaded: Post[];

  beforeAll(async () => {
    database = await openDatabase(name, BLOG);
    await fill(database.dataSource, dice(1, 4000, SEED)[0]);
    loaded = await database.dataSource.manager.find(Post, {
      relations: RELATIONS,
      order: { id: 'ASC' },
    });
    app = await startWithAbilities();
  });
  afterAll(async () => {
    await app?.module.close();
    await database?.close();
  });

  const posts = (permission?: string) =>
    app.acl.apply(
      database.dataSource.createQueryBuilder(Post, 'post').orderBy('post.id'),
      permission,
    );

  test('a query has the rows for which can() is true', async () => {
    let telling = 0;
    for (const [index, one] of dice(CASES, 300, SEED).entries()) {
      const ability = drawAbility(one, index % 4 === 0);
      const [permission, action] = index % 3 ? ['VIEW', 'read'] : ['EDIT', 'update'];
      const judged = loaded.filter((post) => canJudge(ability, action, post));
      const expected = judged.filter((post) => ability.can(action, post)).map(({ id }) => id);

      const found = await app.using(ability, () => posts(permission).select('post.id').getMany());

      const ids = found.map(({ id }) => id).filter((id) => judged.some((post) => post.id === id));
      const rules = inspect(ability.rules, { depth: 9, breakLength: 200 });
      expect({ rules, action, ids }).toEqual({ rules, action, ids: expected });
      if (ids.length > 0 && ids.length < judged.length) telling++;
    }
    expect(telling).toBeGreaterThan(CASES / 3);
  }, 600_000);

  test('a row has the fields for which can() is true', async () => {
    let hidden = 0;
    for (const one of dice(CASES / 2, 300, SEED + 1)) {
      const ability = drawAbility(one, true);
      const judged = loaded.filter((post) => canJudge(ability, 'read', post));
      const visible = judged.filter((post) => ability.can('read', post));
      const rules = inspect(ability.rules, { depth: 9, breakLength: 200 });

      const [found, denied] = await app.using(ability, async () => [
        await posts().getMany(),
        await app.checker.deniedFields('VIEW', visible),
      ]);

      for (const [index, post] of visible.entries()) {
        const shown = found.find(({ id }) => id === post.id)!;
        const kept = COLUMNS.filter((field) => hasField(ability, post, field));
        const values = (of: Post, fields: string[]) =>
          COLUMNS.map((field) => [field, fields.includes(field) ? valueAt(of, field) : null]);
        expect([rules, post.id, values(shown, COLUMNS)]).toEqual([
          rules,
          post.id,
          values(post, kept),
        ]);
        expect([rules, denied[index].includes('editor')]).toEqual([
          rules,
          ability.cannot('read', post, 'editor'),
        ]);
        if (kept.length < COLUMNS.length) hidden++;
      }
    }
    expect(hidden).toBeGreaterThan(CASES);
  }, 600_000);
});
