import { kindOf, type Row } from '../support/tables.js';
import { persistIntent } from './persist-intent.js';
import { foreignKeyOf, linkOf } from './model.js';
import { copyOf, isReturning, type Setting } from './perform.js';
import { Rights } from './rights.js';
import { Verdict } from './verdict.js';
import { World } from './world.js';
import type { Insert, Relate, Statement, Write } from './writes.js';

/**
 * Plain writes that do what the user means by this one: they pass over the rows, links and values
 * that do not exist for the user. What can be judged beforehand goes into the verdict.
 */
export function intentOf(setting: Setting, write: Write, verdict: Verdict): Write[] {
  if ('where' in write) return statementIntent(setting, write, verdict);
  if (write.kind === 'relation') return relationIntent(write, verdict);
  if (write.kind === 'insert' || write.kind === 'orIgnore' || write.kind === 'upsert')
    return insertIntent(setting, write, verdict);
  return [persistIntent(write as any, verdict)];
}

/** Whether a statement takes this row, going by the tables that the verdict starts from. */
function takes(setting: Setting, write: Write & Statement, verdict: Verdict, row: Row): boolean {
  const { before } = verdict;
  const { world } = before;
  const { entity, kind, where } = write;
  const amount = before.read(entity, row, 'amount');
  const matches = () => {
    if (where[0] === 'keys')
      return where[1].some((id) => world.keyOf(entity, id) === world.keyOf(entity, row));
    if (where[0] === 'level') return row.level === where[1];
    if (where[0] === 'no amount') return amount === null;
    if (where[0] === 'amount above') return amount > where[1];
    return world.rows[where[1]].some(
      (other) =>
        verdict.may('VIEW', where[1], other) &&
        before.read(where[1], other, 'amount') === row.level,
    );
  };
  return (
    matches() &&
    (!write.isGem || row.kind === 'Gem') &&
    verdict.may(kind === 'update' ? 'EDIT' : 'DELETE', entity, row) &&
    (!isReturning(setting, write) || verdict.may('VIEW', entity, row))
  );
}

/** Whether a delete on MariaDB may take other rows once it sees its own cascade, which leads to `result`. */
export function mayDrift(setting: Setting, write: Write, verdict: Verdict, result: World): boolean {
  if (write.kind !== 'delete' || kindOf(setting.dataSource) !== 'mariadb') return false;
  const { world, policy } = verdict.before;
  const { table } = world.model.shapes[write.entity];
  const cascaded = new World(world.model, { ...result.tables, [table]: world.tables[table] });
  const later = new Verdict(new Rights(cascaded, policy), write);
  const rows = world.rows[write.entity];
  const taken = rows.filter((row) => takes(setting, write, verdict, row));
  return rows.some(
    (row) =>
      taken.some((other) => other !== row) &&
      taken.includes(row) !== takes(setting, write, later, row),
  );
}

function statementIntent(setting: Setting, write: Write & Statement, verdict: Verdict): Write[] {
  const { before } = verdict;
  const { world } = before;
  const { entity, kind, formula } = write;
  const rows = world.rows[entity].filter((row) => takes(setting, write, verdict, row));
  const at = (some: Row[]): Write & Statement => ({
    ...write,
    where: ['keys', some.map((row) => world.idOf(entity, row))],
  });
  if (kind !== 'update' || rows.length === 0) return [at(rows)];

  return rows.map((row) => {
    const [values, amount] = [{ ...write.values }, before.read(entity, row, 'amount')];
    const step = formula === 'amount + 1' ? 1 : -1;
    verdict.assign(
      row,
      verdict.fieldsIn(formula?.startsWith('amount') ? { ...values, amount } : values),
    );
    if (formula?.startsWith('amount') && !before.allowsField('VIEW', entity, row, 'amount'))
      verdict.reasons.push(`the hidden amount of ${row.code} would be lost`);
    // As SQL, since a subscriber would react to the number.
    if (formula === 'level from amount') values.level = () => `${amount ?? 2}`;
    else if (formula) values.amount = () => `${amount === null ? null : amount + step}`;
    return { ...at([row]), values, formula: undefined };
  });
}

function insertIntent(setting: Setting, write: Write & Insert, verdict: Verdict): Write[] {
  const { before } = verdict;
  const { entity, kind } = write;
  // An earlier row of the batch may have given a stored one another item.
  const relinked = new Map<Row, Row>();
  const objects = copyOf(write.objects).map((object) => {
    const stored = before.world.rows[entity].find(
      (row) =>
        row.code === object.code || sharesItem(setting, write, relinked.get(row) ?? row, object),
    );
    if (stored && Object.keys(object).some((name) => name.startsWith('item')))
      relinked.set(stored, object);
    if (!stored) return { ...before.presets(entity), ...object };
    if (kind === 'upsert') {
      verdict.met.set(object.code, stored);
      verdict.need('VIEW', entity, stored);
      const kept = verdict
        .fieldsIn(object)
        .filter((field) => !before.allowsField('VIEW', entity, stored, field))
        .filter((field) => keepNull(before.world, stored, object, field));
      // So does a null for a hidden target.
      for (const link of before.world.model.shapes[entity].links.filter(
        ({ kind }) => kind === 'one',
      )) {
        const [target] = before.world.follow(entity, stored, link);
        if (
          target &&
          !['VIEW', write.permission ?? 'VIEW'].every((one) =>
            before.allows(one, link.to, target),
          ) &&
          !link.hasProperty &&
          object[link.name] === null
        )
          object[link.name] = before.world.idOf(link.to, target);
      }
      verdict.assign(
        stored,
        verdict.fieldsIn(object).filter((field) => !kept.includes(field)),
      );
    }
    return object;
  });
  return kind === 'upsert'
    ? objects.map((object) => ({ ...write, objects: [object] }))
    : [{ ...write, objects }];
}

/** Whether an upsert's rows meet each other or one stored row, or one meets several or moves in a batch. */
export function isTangled(setting: Setting, world: World, write: Write): boolean {
  if (write.kind !== 'upsert') return false;
  const { objects } = write;
  const met = objects.map((object) =>
    world.rows[write.entity].filter(
      (row) => row.code === object.code || sharesItem(setting, write, row, object),
    ),
  );
  const moves = (object: Row, row: Row) =>
    Object.entries(world.idOf(write.entity, row)).some(
      ([part, old]) => (object[part] ?? old) !== old,
    );
  return (
    (objects.length > 1 && met.some((rows, at) => rows.some((row) => moves(objects[at], row)))) ||
    met.some((rows) => rows.length > 1) ||
    new Set(met.flat()).size < met.flat().length ||
    objects.some((one, at) =>
      objects.slice(0, at).some((other) => sharesItem(setting, write, one, other)),
    )
  );
}

/** A badge's link to its item is unique, and MariaDB's upsert meets a row by any unique key. */
function sharesItem({ model, dataSource }: Setting, write: Write, ...pair: [Row, Row]): boolean {
  if (write.kind !== 'upsert' || write.entity !== 'Badge' || kindOf(dataSource) !== 'mariadb')
    return false;
  return foreignKeyOf(model, linkOf(model, 'Badge', 'item')).every(([part, name]) => {
    const [one, other] = pair.map((row) => row.item?.[part] ?? row[name]);
    return one != null && one === other;
  });
}

/** Puts the stored value in the place of a null that stands for it, and tells whether there was one. */
function keepNull(world: World, stored: Row, object: Row, field: string): boolean {
  const names = Object.keys(object).filter((name) => name.startsWith(field));
  if (names.some((name) => object[name] !== null)) return false;
  for (const name of names) object[name] = stored[name];
  if (names.includes('label')) {
    const tag = world.find('Tag', world.targetOf(stored, linkOf(world.model, 'Item', field)));
    object.label = tag ? world.idOf('Tag', tag) : null;
  }
  return true;
}

function relationIntent(write: Write & Relate, verdict: Verdict): Write[] {
  const { before } = verdict;
  const { world } = before;
  const { entity, method } = write;
  const link = linkOf(world.model, entity, write.link);
  const row = world.find(entity, write.of)!;
  const others = write.ids.map((id) => world.find(link.to, id)!);

  if (link.kind === 'one') {
    verdict.need('VIEW', entity, row);
    verdict.assign(row, [link.name]);
    return [write];
  }
  if (method === 'remove' || others.length === 0) {
    const named = method === 'set' ? world.follow(entity, row, link) : others;
    const shown = named.filter((other) => before.showsLink('VIEW', entity, row, link, other));
    if (!verdict.may('VIEW', entity, row)) {
      verdict.doubts.push('it takes members from a hidden row');
      if (link.kind === 'both') return [];
    }
    if (method === 'set') return shown.length > 0 ? [write] : [];
    return [{ ...write, ids: shown.map((other) => world.idOf(link.to, other)) }];
  }
  for (const other of others) verdict.need('VIEW', link.to, other);
  return [write];
}
