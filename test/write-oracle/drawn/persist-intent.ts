import { TYPEORM_VERSION } from '../../support/typeorm.js';
import { kindOf, type Row } from '../support/tables.js';
import { type EntityName, foreignKeyOf, type Link } from './model.js';
import { copyOf, type Setting } from './perform.js';
import { stamp } from './stamper.js';
import type { Verdict } from './verdict.js';
import type { World } from './world.js';
import type { Persist, Write } from './writes.js';

const CASCADES = {
  save: ['insert', 'update'],
  remove: ['remove'],
  softRemove: ['soft-remove'],
  recover: ['recover'],
};

interface Visit {
  readonly entity: EntityName;
  readonly object: Row;
  /** None for a new row. */
  readonly row?: Row;
  readonly via?: Link;
  /** All the links that lead to it. */
  readonly path: Link[];
}

/** The objects of a call and those that any cascade leads to, parents first. */
function visitsOf(
  world: World,
  entity: EntityName,
  objects: Row[],
  path: Link[] = [],
  parent?: Row,
): Visit[] {
  const via = path.at(-1);
  return objects.flatMap((object) => {
    const row = world.find(
      entity,
      via?.inverse === 'team' ? { teamId: parent!.id, ...object } : object,
    );
    const below = world.model.shapes[entity].links
      .filter(({ cascade }) => cascade.length > 0)
      .flatMap((link) =>
        visitsOf(world, link.to, [object[link.name] ?? []].flat(), [...path, link], object),
      );
    return [{ entity, object, row, via, path }, ...below];
  });
}

/**
 * The columns that a save leaves to chance. Except on PostgreSQL, TypeORM rewrites the paths below
 * several teams side by side, and reads each back meanwhile.
 */
export function racingIn({ dataSource }: Setting, world: World, write: Write): string[] {
  if (write.kind !== 'save' || world.model.tree !== 'materialized-path') return [];
  if (kindOf(dataSource) === 'postgres' && !TYPEORM_VERSION.startsWith('0.')) return [];
  const visits = visitsOf(world, write.entity, write.objects);
  const teams = visits.filter(({ entity, row }) => entity === 'Team' && row);
  return teams.length > 1 ? ['mpath', 'version', 'touchedAt'] : [];
}

/** A protected save writes no null over a null, where TypeORM's does. */
export function dropIdleNulls(
  world: World,
  entity: EntityName,
  objects: Row[],
  but?: string,
): void {
  for (const visit of visitsOf(world, entity, objects)) {
    for (const link of world.model.shapes[visit.entity].links) {
      if (
        link.kind === 'one' &&
        link.name !== but &&
        visit.row &&
        visit.object[link.name] === null &&
        !world.targetOf(visit.row, link)
      )
        delete visit.object[link.name];
    }
  }
}

/** The same call with objects that hold what was hidden from their user, and the presets. */
export function persistIntent(write: Write & Persist, verdict: Verdict): Write {
  const { world } = verdict.before;
  const objects = copyOf(write.objects);
  // Known gap: such a save raises the team's version for a null over a null, as TypeORM's does.
  verdict.isBlind ||= objects.some(
    ({ parent, children }) =>
      parent === null && children?.some((child: Row) => child.children?.length),
  );
  // Whether any object names its parent decides which paths TypeORM rewrites, so that null stays.
  const teams = visitsOf(world, write.entity, objects).filter(({ entity }) => entity === 'Team');
  const isInTree =
    !!world.model.tree &&
    teams.some(({ object }) => object.parent === null) &&
    teams.some(({ object }) => object.parent === undefined);
  // The subscriber would then stamp a row that the protected save does not update.
  if (isInTree && world.model.hasStamper && teams.some(({ object }) => object.amount === 7))
    verdict.isOpen = true;
  verdict.isBlind ||= isInTree;
  // For that null it would also mend what an earlier statement has left in the closure table.
  verdict.skipsClosure = isInTree && world.hasStaleClosure;
  dropIdleNulls(world, write.entity, objects, isInTree ? 'parent' : undefined);
  if (TYPEORM_VERSION === '1.0.0' && mixesLists(world, write.entity, objects)) {
    verdict.isOpen = true;
    verdict.doubts.push(
      'this TypeORM unlinks a row whose list is undefined beside one that has it',
    );
  }
  if (write.options) verdict.doubts.push('the write does not check relations');

  const visits = visitsOf(world, write.entity, objects);
  for (const visit of visits) {
    const { entity, object, row, via, path } = visit;
    // Of several objects for one row, a cascade takes only the first that it comes to.
    const hasTwin = !!row && !!via && visits.some((other) => other !== visit && other.row === row);
    // TypeORM 0.3 also goes on through other cascades. `Verdict.hear` learns of those rows.
    const isOperatedOn = path.every(({ cascade }) =>
      cascade.some((one) => CASCADES[write.kind].includes(one)),
    );
    if (!row) {
      Object.assign(object, { ...verdict.before.presets(entity), ...object });
    } else if (write.kind === 'save') {
      const isUpdated = !via || via.cascade.includes('update');
      verdict.need('VIEW', entity, row, isUpdated ? verdict.reasons : verdict.doubts);
    } else if (isOperatedOn) verdict.need('DELETE', entity, row);
    // TypeORM may take equal JSON for a change, and without listeners nobody hears of that.
    if (row && object.settings && !isHeard(write)) verdict.touch(entity, row);
    if (write.kind === 'remove') continue;
    if (row) keepHiddenValues(write, verdict, visit);
    for (const link of world.model.shapes[entity].links) {
      if (object[link.name] !== undefined) keepHiddenLinks(write, verdict, visit, link, hasTwin);
    }
  }
  return { ...write, objects };
}

function mixesLists(world: World, root: EntityName, objects: Row[]): boolean {
  const visits = visitsOf(world, root, objects);
  return Object.entries({ Item: 'tags', Tag: 'items' }).some(([name, list]) => {
    const own = visits.filter(({ entity }) => entity === name);
    return new Set(own.map(({ object }) => object[list] === undefined)).size > 1;
  });
}

const isHeard = ({ saveOptions }: Persist) => (saveOptions as Row | undefined)?.listeners !== false;

const permissionsOf = ({ load }: Persist) => ['VIEW', load?.permission ?? 'VIEW'];

function keepHiddenValues(
  write: Write & Persist,
  verdict: Verdict,
  { entity, object, row, via }: Visit,
): void {
  const { before } = verdict;
  const label = before.world.model.shapes[entity].links.find(({ name }) => name === 'label');
  const labelKey = label ? foreignKeyOf(before.world.model, label).map(([, name]) => name) : [];
  // A member that the app has added to a loaded list was not loaded itself, and has no such date.
  const permissions = object.madeAt ? permissionsOf(write) : ['VIEW'];
  for (const field of verdict.fieldsIn(object)) {
    if (permissions.every((one) => before.allowsField(one, entity, row!, field))) continue;
    for (const name of field === 'label' ? [field, ...labelKey] : [field])
      if (object[name] === null) delete object[name];
    const isUpdated = write.kind === 'save' && (!via || via.cascade.includes('update'));
    if (
      isUpdated &&
      verdict.fieldsIn(object).includes(field) &&
      !before.allowsField('VIEW', entity, row!, field)
    ) {
      verdict.assign(row!, [field]);
      verdict.isBlind = true;
      // The subscriber hears of that update, even if the value was there already.
      if (before.world.model.hasStamper && isHeard(write)) stamp({ entity: object });
    }
  }
}

function keepHiddenLinks(
  write: Write & Persist,
  verdict: Verdict,
  { entity, object, row }: Visit,
  link: Link,
  hasTwin: boolean,
): void {
  const { before } = verdict;
  const { world } = before;
  const held = row ? world.follow(entity, row, link) : [];
  const wasShown = (other: Row) =>
    before.showsLink('VIEW', entity, row!, link, other) &&
    (write.load?.options
      ? true
      : permissionsOf(write).every((one) => before.showsLink(one, entity, row!, link, other)));
  const hidden = held.filter((other) => !wasShown(other));
  if (
    write.options &&
    held.some((other) => !before.showsLink('VIEW', entity, row!, link, other)) &&
    (write.load?.options ?? write.load?.permission)
  )
    verdict.isOpen = true;

  const value = object[link.name];
  const named = [value ?? []].flat().flatMap((member) => {
    const other = world.find(
      link.to,
      link.inverse === 'team' ? { teamId: object.id, ...member } : member,
    );
    return other ? [other] : [];
  });
  for (const other of link.kind === 'one' ? [] : named) {
    // What a load with other rights has shown may be named again, or be denied.
    const wasLoaded = held.includes(other) && (write.load?.permission ?? write.load?.options);
    verdict.need('VIEW', link.to, other, wasLoaded || hasTwin ? verdict.doubts : verdict.reasons);
    // TypeORM overlooks that a soft-deleted member is linked, and links it again.
    if (link.kind === 'many' && other.deletedAt) verdict.touch(link.to, other);
    // To name a hidden link again is a change, unless a load is known to have shown it.
    const isKnown = held.includes(other) && write.load?.options && !write.load.isCopied;
    if (
      link.kind === 'many' &&
      !isKnown &&
      !before.allowsField('VIEW', link.to, other, link.inverse)
    ) {
      verdict.assign(other, [link.inverse]);
      verdict.isBlind = true;
    }
  }

  if (Array.isArray(value)) {
    // TypeORM itself overlooks a member that is soft-deleted. From 1.0 on it does so in a one-to-many alone.
    const seesDeleted = link.kind === 'both' && !TYPEORM_VERSION.startsWith('0.');
    const missing = hidden.filter(
      (other) => !named.includes(other) && (seesDeleted || !other.deletedAt),
    );
    // No cascade may reach them, and TypeORM's passes over what is no object.
    const holder = () => (write.kind === 'save' ? {} : () => {});
    value.push(...missing.map((other) => Object.assign(holder(), world.idOf(link.to, other))));
  } else if (value === null && hidden.length > 0) {
    // Left out, it would change which paths TypeORM rewrites.
    if (link.name === 'parent' && world.model.tree) object.parent = world.idOf('Team', hidden[0]);
    else delete object[link.name];
  }
}
