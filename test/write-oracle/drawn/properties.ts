import type { EntityManager } from 'typeorm';
import { unlessHung } from '../support/stage.js';
import { literal, type Row } from '../support/tables.js';
import { attempt, type Bench, type Outcome } from './bench.js';
import type { Chance } from './chance.js';
import { changesBetween, differences, normalizer } from './compare.js';
import { RESTRICTABLE } from './conditions.js';
import { intentOf, isTangled, mayDrift } from './intent.js';
import { columnOf, ENTITY_NAMES, foreignKeyOf, linkOf, VALUES } from './model.js';
import { copyOf, perform } from './perform.js';
import { dropIdleNulls, racingIn } from './persist-intent.js';
import type { DrawnUser } from './policy.js';
import { Rights } from './rights.js';
import { Verdict } from './verdict.js';
import type { World } from './world.js';
import type { Write } from './writes.js';

export interface Case {
  readonly bench: Bench;
  readonly user: DrawnUser;
  readonly rights: Rights;
  readonly write: Write;
  readonly chance: Chance;
}

export interface Finding {
  readonly tally: 'allowed' | 'denied' | 'either' | 'failed';
  readonly mismatches: string[];
  /** The tables afterwards. */
  readonly world: World;
  readonly objects?: unknown;
}

/** On MariaDB and SQLite TypeORM makes such an upsert, and then fails to read it back. */
const READ_BACK_FAILURE = /entity id is not set|reading '/;

/** The manual's refusals of an upsert whose rows meet each other, or the same stored row. */
const TANGLE_REFUSAL = /cannot be (checked|compared)/;

const STRAGGLERS = 20;

const objectsOf = (write: Write) => ('objects' in write ? write.objects : undefined);
const tallyOf = ({ status }: Outcome) =>
  status === 'done' ? 'allowed' : status === 'denied' ? status : 'failed';

const changesOf = (before: World, after: World) =>
  differences(changesBetween(before, before), changesBetween(before, after));

/** Makes plain writes and takes them back. */
function rehearse({ bench, rights }: Case, writes: Write[]) {
  return bench.asSystem(() =>
    bench.inTransaction('rollback', async (manager) => {
      const outcome = await attempt(async () => {
        const results: any[] = [];
        for (const write of writes) results.push(await perform(bench, manager, write));
        return results;
      });
      // TypeORM gives up on a save while others of its updates are under way. They must land here.
      for (let turn = 0; outcome.status !== 'done' && turn < STRAGGLERS; turn++)
        await manager.query('SELECT 1').catch(() => {});
      return {
        ...outcome,
        world: outcome.status === 'done' ? await bench.world(manager) : rights.world,
      };
    }),
  );
}

/** Makes the protected write for good. The caller's transaction is committed even after a denial. */
async function commit({ bench, user }: Case, write: Write) {
  const run = (manager: EntityManager) =>
    attempt(() => perform(bench, bench.protect(manager, write), write));
  const outcome = await bench.as(user, () =>
    unlessHung(
      write.isInTransaction ? bench.inTransaction('commit', run) : run(bench.dataSource.manager),
    ),
  );
  return { ...outcome, world: await bench.world() };
}

const prepare = ({ bench, user, write, rights }: Case) =>
  bench.as(user, () => unlessHung(bench.prepare(write, rights)));

/** Under a rule that hides nothing, a protected write equals the plain one. */
export async function equalsPlain(drawn: Case): Promise<Finding> {
  const { bench, rights } = drawn;
  const write = await prepare(drawn);
  if ('saveOptions' in write || 'load' in write)
    dropIdleNulls(rights.world, write.entity, write.objects);
  const [twin, objects] = [copyOf(write), copyOf(objectsOf(write))];
  const racing = racingIn(bench, rights.world, write);
  // A subscriber that comes before a statement puts it into a transaction.
  const heard = drawn.chance.pick(['', 'after']);
  const plain = await bench.listen(heard, () => rehearse(drawn, [twin]));
  const checked = await bench.listen(heard, () => commit(drawn, write));
  const finding = { tally: tallyOf(checked), world: checked.world, objects } as const;
  if (plain.status !== 'done') {
    const isLenient = READ_BACK_FAILURE.test(plain.status);
    return {
      ...finding,
      mismatches: checked.status === 'done' && !isLenient ? [`plain fails: ${plain.status}`] : [],
    };
  }
  if (checked.status === 'denied' && write.kind === 'orIgnore' && dangles(rights.world, write))
    return { ...finding, mismatches: [] };
  if (TANGLE_REFUSAL.test(checked.status) && isTangled(bench, rights.world, write))
    return { ...finding, mismatches: changesOf(rights.world, checked.world) };
  if (checked.status !== 'done') return { ...finding, mismatches: [checked.message!] };

  const seen = ({ world, events }: typeof plain, result: any, made: Write) => ({
    tables: changesBetween(rights.world, world, racing),
    ...normalizer(
      rights.world,
      world,
      racing,
    )({
      result: inOrder(made, result),
      objects: objectsOf(made),
      events: bench.model.tree ? afterLast(events) : events,
    }),
  });
  return {
    ...finding,
    mismatches: differences(
      seen(plain, plain.result[0], twin),
      seen(checked, checked.result, write),
    ),
  };
}

/** A link to no row is denied like one to a hidden row, also in a row that would be passed over. */
function dangles(world: World, write: Write): boolean {
  const links = world.model.shapes[write.entity].links.filter(({ kind }) => kind === 'one');
  return objectsOf(write)!.some((object) =>
    links.some((link) => {
      const parts = foreignKeyOf(world.model, link).map(
        ([part, name]) => object[link.name]?.[part] ?? object[name],
      );
      return parts.every((part) => part != null) && !world.find(link.to, parts.join());
    }),
  );
}

/** Subscribers hear of a tree's own statements too, and "after" events wait for the verdict. */
function afterLast(events: any[]) {
  return events.toSorted((a, b) => a.name.startsWith('after') - b.name.startsWith('after'));
}

/** No database promises an order for RETURNING. */
function inOrder(write: Write, result: any) {
  if (!('where' in write) || !Array.isArray(result?.raw)) return result;
  const raw = result.raw.map((row: Row) => JSON.stringify(normalDates(row))).sort();
  // MariaDB counts the rows of a RETURNING only if it can tell beforehand that there are none.
  return { ...result, affected: result.affected ?? raw.length, raw };
}

const normalDates = (row: Row) =>
  Object.entries(row).map(([name, value]) => [name, value instanceof Date || value]);

/** A write is allowed exactly when the model says so, and then does just what its user means. */
export async function obeysModel(drawn: Case): Promise<Finding> {
  const { bench, rights } = drawn;
  const write = await prepare(drawn);
  const objects = copyOf(objectsOf(write));
  const racing = racingIn(bench, rights.world, write);
  const verdict = new Verdict(rights, write);
  const plain = await bench.listen('', () => rehearse(drawn, intentOf(bench, write, verdict)));
  if (plain.status === 'done') verdict.hear(plain.events as Row[], plain.world);
  if (plain.status === 'done' && write.kind !== 'delete' && write.kind !== 'remove')
    verdict.judge(plain.world);
  verdict.isOpen ||= mayDrift(bench, write, verdict, plain.world);
  const checked = await commit(drawn, write);
  const { reasons, doubts } = verdict;
  const isUncertain =
    verdict.isOpen || (reasons.length === 0 ? doubts.length > 0 : !!write.options);
  const finding = {
    tally: isUncertain ? 'either' : tallyOf(checked),
    world: checked.world,
    objects,
  } as const;
  const found = (...mismatches: string[]) => ({ ...finding, mismatches });

  if (checked.status !== 'done') {
    if (
      checked.status !== 'denied' &&
      READ_BACK_FAILURE.test(checked.status) &&
      write.kind === 'upsert'
    )
      return found();
    const changes = changesOf(rights.world, checked.world);
    if (changes.length > 0) return found(`${checked.status}, and yet:`, ...changes);
    if (plain.status !== 'done' || verdict.isOpen) return found();
    const isRefused = checked.status === 'denied' || TANGLE_REFUSAL.test(checked.status);
    if (isRefused && isTangled(bench, rights.world, write)) return found();
    if (checked.status === 'denied' && reasons.length + doubts.length > 0) return found();
    return found(`${checked.message}, but expected: ${reasons.join(', ') || 'allowed'}`);
  }
  if (plain.status !== 'done')
    return READ_BACK_FAILURE.test(plain.status)
      ? found()
      : found(`allowed, but plain fails: ${plain.status}`);
  if (verdict.isOpen) return found();
  if (reasons.length > 0 && !write.options) return found(`allowed without ${reasons.join(', ')}`);

  const ignored = verdict.isBlind ? ['version', 'touchedAt', ...racing] : racing;
  const affected = (results: any[]) =>
    'where' in write ? results.reduce((sum, one) => sum + (one.affected ?? one.raw.length), 0) : 0;
  const seen = (world: World, results: any[]) => ({
    affected: affected(results),
    ...changesBetween(rights.world, world, ignored),
    ...(verdict.skipsClosure && { team_closure: [] }),
  });
  return found(
    ...differences(seen(plain.world, plain.result), seen(checked.world, [checked.result])),
  );
}

/** Two databases that differ only in hidden values answer a write, and the reads after it, alike. */
export async function tellsNothing(drawn: Case): Promise<Finding> {
  const { bench, user, rights } = drawn;
  const run = (statements: string[]) =>
    bench.as(user, () =>
      bench.inTransaction('rollback', async (manager) => {
        for (const sql of statements) await bench.asSystem(() => manager.query(sql));
        const write = await bench.prepare(drawn.write, rights, manager);
        const given = copyOf(objectsOf(write));
        const outcome = await attempt(() => perform(bench, bench.protect(manager, write), write));
        const isUsable = tallyOf(outcome) !== 'failed';
        const world = isUsable ? await bench.world(manager) : rights.world;
        const read: Row = {};
        for (const entity of isUsable ? new Set([write.entity, 'Item']) : []) {
          const find = {
            withDeleted: true,
            order: { code: 'ASC' },
            relations: entity === 'Item' ? { label: true } : {},
          };
          read[entity] = await bench.protect(manager).find(bench.classes[entity], find as any);
        }
        const answer = {
          ...outcome,
          result: inOrder(write, outcome.result),
          objects: objectsOf(write),
          read,
        };
        return { outcome, world, given, seen: normalizer(rights.world, world)(answer) };
      }),
    );
  const first = await run([]);
  const changes = otherHiddenValues(drawn, first.world);
  const mismatches = differences(first.seen, (await run(changes)).seen);
  if (mismatches.length > 0) mismatches.push(...changes);
  return { tally: tallyOf(first.outcome), world: rights.world, objects: first.given, mismatches };
}

/** Statements that change the values which are hidden both before the write and after it. */
function otherHiddenValues({ bench, rights, chance, write }: Case, result: World): string[] {
  const [{ model }, { world }] = [bench, rights];
  const after = new Rights(result, rights.policy);
  const escape = (name: string) => bench.dataSource.driver.escape(name);
  const set = (property: string, value: unknown) =>
    `${escape(columnOf(model, property))} = ${literal(value)}`;
  const kept = (entity: keyof typeof model.shapes) =>
    model.shapes[entity].hasVersion ? [`${escape('touchedAt')} = ${escape('touchedAt')}`] : [];
  return ENTITY_NAMES.flatMap((entity) =>
    world.rows[entity].flatMap((row) => {
      const now = result.find(entity, row);
      // It has a new key.
      if (!now && write.kind === 'upsert') return [];
      const assignments = RESTRICTABLE.filter(
        (field) =>
          !rights.allowsField('VIEW', entity, row, field) &&
          !(now && after.allowsField('VIEW', entity, now, field)),
      ).flatMap((field) => {
        if (field !== 'label')
          return [
            set(field, chance.pick(VALUES[field].filter((value: unknown) => value !== row[field]))),
          ];
        const tag = chance.pick([undefined, ...world.rows.Tag]);
        return foreignKeyOf(model, linkOf(model, 'Item', field)).map(([part, name]) =>
          set(name, tag?.[part] ?? null),
        );
      });
      const table = escape(model.shapes[entity].table);
      return assignments.length > 0
        ? [
            `UPDATE ${table} SET ${[...assignments, ...kept(entity)]} WHERE ${set('code', row.code)}`,
          ]
        : [];
    }),
  );
}
