import {
  type AnyAbility,
  buildMongoQueryMatcher,
  createAliasResolver,
  createMongoAbility,
} from '@casl/ability';
import { $nor, $not, $or, nor, not, or } from '@ucast/mongo2js';
import type { DataSource } from 'typeorm';
import type { Dice } from '../property/dice.js';
import { Cover, Post, Remark, Tag, Team, Writer } from './blog.js';

/** What a column holds, what else it is compared with, and what it may be ordered against. */
interface Pool {
  readonly stored: readonly unknown[];
  readonly others?: readonly unknown[];
  readonly bounds?: readonly unknown[];
  readonly patterns?: readonly RegExp[];
}

const NOON = Date.UTC(2024, 4, 6, 12);
const UUID = 'a3bb189e-8bf9-4888-9912-ace4e6543002';
const MOMENTS = [-1000, 0, 1, 1000].map((offset) => new Date(NOON + offset));

const text: Pool = {
  stored: ['a', 'A', 'a ', 'á', 'ab', '', ' ', '1', 'a%', 'b.a', '😀'],
  others: [1, true, '😁', /^a/],
  patterns: [/^a/, /a$/, /^a$/, /A/, /\./, /^a%/, /^$/, /^/],
};
const whole: Pool = {
  stored: [-1, 0, 1, 2, 10],
  others: ['1', 1.5, true, false],
  bounds: [-1, 0, 1, 1.5, 2, '1', '0', ''],
};
const key: Pool = { ...whole, stored: [1, 2, 3, 4] };

const POST: Record<string, Pool> = {
  title: text,
  views: whole,
  isPublic: { stored: [true, false], others: [0, 1, 'true'], bounds: [0, 1] },
  status: {
    stored: ['draft', 'Review', 'live'],
    others: ['DRAFT', 'review', 'gone', 1],
    bounds: ['draft', 'e', 'Z'],
    patterns: [/e/, /^r/i, /[df]$|t/],
  },
  level: { stored: [1, 2, 10], others: ['1', 3], bounds: [1, 2, 3, '2'] },
  price: {
    stored: ['0.00', '9.50', '10.00', '-0.10'],
    others: [9.5, 10, 0, '9.5', '10', '-0.00'],
    bounds: [0, 9.5, 10, -0.1],
  },
  serial: {
    stored: ['0', '7', '-7', '5000000000'],
    others: [7, 0, '07'],
    bounds: [0, 7, 6.5, 5e9],
  },
  ratio: { stored: [0.1, 0.1 + 0.2, 0.3, -2], others: ['0.1'], bounds: [0.1, 0.3, '0.3', 0] },
  token: { stored: [UUID, UUID.replace('a3', 'b3')], others: [UUID.toUpperCase(), 'none', 0] },
  day: {
    stored: ['2024-05-05', '2024-05-06', '2024-12-01'],
    others: ['2024-5-6', '2024-02-30', '2024-05-06T00:00:00Z', new Date('2024-05-06')],
    bounds: ['2024-05-06', '2024-05-06T00:00:00Z', '2024-06-01'],
  },
  at: { stored: MOMENTS, others: [NOON, MOMENTS[1].toJSON()], bounds: [...MOMENTS, NOON] },
  'place.city': text,
  'place.point.floor': whole,
  authorId: key,
};
const WRITER = { id: key, name: text, age: whole, 'team.name': text, team: { stored: [] } };
const REMARK = { score: whole, text, writer: { stored: [] }, ...under('writer', WRITER) };
const TAG = { id: key, label: text };
const PATHS: Record<string, Pool> = {
  ...under('author', WRITER),
  ...under('editor', { name: text }),
  ...under('remarks', REMARK),
  ...under('tags', TAG),
  'cover.width': whole,
  author: { stored: [] },
  cover: { stored: [] },
};
const TOPICS = ['a', 'A', 'ab', 'b ', '1'];

/** The columns that a rule may name, apart from the relation `editor`. */
export const COLUMNS = [...Object.keys(POST), 'topics'];
const PATTERNS = ['*', '**', 'place', 'place.*', 'place.**', '*.city', 't*', 'author', 'editor'];

function under(prefix: string, pools: Record<string, Pool>): Record<string, Pool> {
  return Object.fromEntries(Object.entries(pools).map(([key, pool]) => [`${prefix}.${key}`, pool]));
}

function some<T>(dice: Dice, least: number, most: number, draw: () => T): T[] {
  return Array.from({ length: least + dice.below(most - least + 1) }, draw);
}

export async function fill({ manager, options }: DataSource, dice: Dice): Promise<void> {
  const value = ({ stored }: Pool) => (dice.oneIn(4) ? null : dice.pick(stored));
  const link = (count: number) => (dice.oneIn(4) ? null : { id: 1 + dice.below(count) });
  const gone = () => (dice.oneIn(5) ? MOMENTS[0] : null);
  const insert = async (entity: new () => object, count: number, row: (id: number) => object) => {
    const rows = Array.from({ length: count }, (_, index) => ({
      id: index + 1,
      ...row(index + 1),
    }));
    await manager.save(entity, rows);
  };

  await insert(Team, 3, () => ({ name: value(text) }));
  await insert(Tag, 6, () => ({ label: value(text) }));
  await insert(Writer, 8, (id) => ({
    name: value(text),
    age: value(whole),
    team: link(3),
    leftAt: id === 4 ? MOMENTS[0] : null,
  }));
  await insert(Post, 40, () => ({
    ...Object.fromEntries(Object.entries(POST).map(([name, pool]) => [name, value(pool)])),
    place: { city: value(text), point: { floor: value(whole) } },
    topics: dice.oneIn(4) ? null : some(dice, 0, 3, () => dice.pick(TOPICS)),
    editor: link(8),
    tags: [1, 2, 3, 4, 5, 6].filter(() => dice.oneIn(3)).map((id) => ({ id })),
  }));
  await insert(Cover, 20, (id) => ({ width: value(whole), post: { id: 2 * id } }));
  await insert(Remark, 50, () => ({
    score: value(whole),
    text: value(text),
    post: { id: 1 + dice.below(40) },
    writer: link(8),
    removedAt: gone(),
  }));

  // As the database's own clock writes them: finer than a Date, or with no fraction at all.
  const finer = {
    postgres: "at + INTERVAL '400 microseconds'",
    mariadb: 'at + INTERVAL 400 MICROSECOND',
  }[options.type as string];
  await manager.query(
    `UPDATE post SET at = ${finer ?? "replace(at, '.000', '')"} WHERE id % 2 = 0`,
  );
  // Without statistics PostgreSQL takes the tables for large, and spends minutes compiling (JIT).
  if (options.type === 'postgres') await manager.query('ANALYZE');
}

function drawTest(dice: Dice, { stored, others = [], bounds, patterns }: Pool): unknown {
  const value = () =>
    dice.pick(dice.oneIn(4) || !stored.length ? [null, null, undefined, ...others] : stored);
  return dice.either<unknown>(
    value,
    () => ({ [dice.pick(['$eq', '$ne'])]: value() }),
    () => ({ [dice.pick(['$in', '$nin'])]: some(dice, 0, 4, value) }),
    () => ({ [dice.pick(['$in', '$nin'])]: some(dice, 2, 3, value) }),
    () => (dice.oneIn(3) ? { $exists: dice.oneIn(2) } : { $not: { $eq: value() } }),
    ...(patterns ? [() => ({ $regex: dice.pick(patterns) })] : []),
    ...(bounds ? ['$lt', '$lte', '$gt', '$gte'] : []).map((order) => () => ({
      [order]: dice.pick(bounds!),
    })),
  );
}

function drawFrom(dice: Dice, pools: Record<string, Pool>): object {
  const path = dice.pick(Object.keys(pools));
  return { [path]: drawTest(dice, pools[path]) };
}

function drawConditions(dice: Dice, depth = 0): object {
  const one = () =>
    dice.either<object>(
      () => drawFrom(dice, POST),
      () => drawFrom(dice, POST),
      () => drawFrom(dice, PATHS),
      () => drawFrom(dice, PATHS),
      () =>
        dice.either<object>(
          () => ({
            remarks: { $elemMatch: { ...drawFrom(dice, REMARK), ...drawFrom(dice, REMARK) } },
          }),
          () => ({ tags: { $elemMatch: drawFrom(dice, TAG) } }),
          () => ({ [dice.pick(['tags', 'remarks'])]: { $size: 0 } }),
          () => ({ 'tags.id': { $all: some(dice, 1, 2, () => dice.pick(key.stored)) } }),
          () => ({ topics: drawTest(dice, { stored: TOPICS, others: ['a,ab', 'b', 1] }) }),
          () => ({ topics: { $all: some(dice, 1, 2, () => dice.pick(TOPICS)) } }),
          () => ({ topics: { $elemMatch: { $in: some(dice, 0, 2, () => dice.pick(TOPICS)) } } }),
          () =>
            depth > 1
              ? {}
              : {
                  [dice.pick(['$or', '$nor'])]: some(dice, 1, 3, () =>
                    drawConditions(dice, depth + 1),
                  ),
                },
        ),
    );
  return { ...one(), ...(dice.oneIn(4) ? one() : {}) };
}

export function drawAbility(dice: Dice, hasFields: boolean): AnyAbility {
  const isByClass = dice.oneIn(2);
  const [post, tag] = isByClass ? [Post, Tag] : ['Post', 'Tag'];
  const field = () => dice.pick(dice.oneIn(3) ? PATTERNS : COLUMNS);
  const rules = some(dice, 1, 6, () => ({
    action: dice.pick(['read', 'read', 'manage', 'browse', ['read', 'update'], 'update']),
    subject: dice.pick([post, post, post, 'all', [post, tag]]),
    inverted: dice.oneIn(3),
    conditions: dice.oneIn(8) ? undefined : drawConditions(dice),
    fields: hasFields && dice.oneIn(2) ? some(dice, 1, 4, field) : undefined,
    reason: dice.oneIn(2) ? 'No' : undefined,
  }));
  return createMongoAbility(rules as never, {
    resolveAction: createAliasResolver({ browse: ['read', 'list'] }),
    conditionsMatcher: buildMongoQueryMatcher({ $or, $nor, $not }, { or, nor, not }),
    ...(isByClass && { detectSubjectType: (object: object) => object.constructor as never }),
  });
}
