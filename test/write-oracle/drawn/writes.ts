import type { AclOptions } from 'nestjs-access-rules';
import type { Row } from '../support/tables.js';
import type { Chance } from './chance.js';
import { ENTITY_NAMES, type EntityName, VALUES } from './model.js';
import { ObjectDrawer } from './objects.js';
import type { Style } from './policy.js';
import type { Rights } from './rights.js';

export type Where =
  | ['keys', Row[]]
  | ['level', number]
  | ['amount above', number]
  | ['no amount']
  /** Its level is the amount of some row of that entity. */
  | ['subquery', EntityName];

/** How `amount` or `level` is set from SQL. */
export type Formula = 'amount + 1' | 'amount - 1' | 'level from amount';

export interface Load {
  readonly id: Row;
  readonly relations: Row;
  readonly permission?: string;
  readonly options?: AclOptions;
  /** Seeds the changes that are made to what was loaded. */
  readonly edits?: number;
  readonly isCopied?: boolean;
}

export interface Persist {
  readonly kind: 'save' | 'remove' | 'softRemove' | 'recover';
  readonly objects: Row[];
  /** Takes the place of `objects`. */
  readonly load?: Load;
  readonly saveOptions?: object;
}

export interface Insert {
  readonly kind: 'insert' | 'orIgnore' | 'upsert';
  readonly objects: Row[];
  readonly conflict?: string[];
}

export interface Statement {
  readonly kind: 'update' | 'delete' | 'softDelete' | 'restore';
  readonly where: Where;
  readonly values?: Row;
  readonly formula?: Formula;
  /** Where the database has RETURNING for it. */
  readonly isReturning?: boolean;
}

export interface Relate {
  readonly kind: 'relation';
  readonly link: string;
  readonly of: Row;
  readonly method: 'set' | 'add' | 'remove';
  readonly ids: Row[];
}

export type Action = Persist | Insert | Statement | Relate;

export type Write = Action & {
  readonly entity: EntityName;
  /** Through the subclass. */
  readonly isGem?: boolean;
  readonly permission?: string;
  readonly options?: AclOptions;
  /** With `climbTrees: false`, a few rows get the SQL that many would. */
  readonly descends?: boolean;
  readonly isInTransaction?: boolean;
};

export function drawWrite(chance: Chance, rights: Rights, style: Style): Write {
  const { world } = rights;
  const drawer = new ObjectDrawer(chance, rights);
  const entity = chance.pick([...ENTITY_NAMES, 'Item', 'Item', 'Team']);
  const shape = world.model.shapes[entity];
  const isGem = entity === 'Item' && world.model.hasGems && chance.oneIn(3);
  const rows = world.rows[entity].filter(({ kind }) => !isGem || kind === 'Gem');
  const take = (permission: string) => drawer.take(entity, permission, rows);
  const ids = (permission: string) =>
    chance
      .times(1, 3, () => take(permission))
      .flatMap((row) => (row ? [world.idOf(entity, row)] : []));
  const removal = () =>
    chance.pick(shape.isSoft ? ['remove', 'softRemove', 'softRemove', 'recover'] : ['remove']);

  // These exempt the related rows from the rules, their fields included.
  const drawOptions = () =>
    chance.oneIn(8) && style !== 'blind' ? { checkRelations: false } : undefined;

  const save = (): Persist => ({
    kind: 'save',
    objects: chance.times(1, chance.pick([1, 3]), () =>
      drawer.object(entity, chance.oneIn(3) ? undefined : take('EDIT'), 2),
    ),
    saveOptions: chance.oneIn(6)
      ? chance.pick([{ transaction: false }, { listeners: false }, { data: { why: 1 } }])
      : undefined,
  });

  const load = (kind: Persist['kind']): Persist => {
    const relationsOf = (from: EntityName, depth: number, back?: string): Row =>
      Object.fromEntries(
        chance
          .some(world.model.shapes[from].links, depth > 0 ? 2 : 4)
          .filter(({ name }) => name !== back)
          .map(({ name, to, inverse, cascade }) => [
            name,
            depth > 0 && cascade.length > 0 ? relationsOf(to, 0, inverse) : {},
          ]),
      );
    const permission = chance.oneIn(3) ? chance.pick(['EDIT', 'REVIEW']) : undefined;
    const options = drawOptions();
    const id = world.idOf(entity, take(permission ?? (kind === 'save' ? 'EDIT' : 'DELETE'))!);
    const edits = kind === 'save' ? chance.below(1e6) : undefined;
    const isCopied = !permission && chance.oneIn(3);
    return {
      kind,
      objects: [],
      load: { id, relations: relationsOf(entity, 1), permission, options, edits, isCopied },
    };
  };

  const insert = (kind: Insert['kind']): Insert => {
    const conflict = shape.generated || chance.oneIn(3) ? ['code'] : Object.keys(shape.key);
    const fields = chance.some(Object.keys(VALUES), 3);
    const links = chance.some(drawer.keyLinks(entity), 2);
    // Beside a key property, a null relation in an upsert counts only if another row has a target.
    const byProperty = chance.oneIn(2) || kind === 'upsert';
    // On SQLite TypeORM reads a batch back in the order of its keys, which for UUIDs is random.
    const isSingle = shape.generated === 'uuid' && (style === 'open' || style === 'blind');
    const objects = chance.times(1, isSingle ? 1 : 3, () => {
      const row = kind !== 'insert' && chance.oneIn(2) ? take('EDIT') : undefined;
      const stored = row && { code: row.code, ...(!shape.generated && world.idOf(entity, row)) };
      return Object.assign(
        stored ?? drawer.identity(entity),
        drawer.values(kind === 'upsert' ? fields : undefined),
        ...links.map((link) => drawer.pointer(entity, row, link, byProperty)),
      );
    });
    return { kind, objects, conflict: kind === 'upsert' ? conflict : undefined };
  };

  // On MariaDB a delete's subquery may or may not see that delete's own cascade, as its plan goes.
  const outlives = (other: EntityName) =>
    other === entity ||
    !world.model.shapes[other].links.some(
      ({ to, onDelete }) => to === entity && onDelete === 'CASCADE',
    );

  const where = (permission: string, tables: readonly EntityName[] = ENTITY_NAMES) =>
    chance.either<Where>(
      () => ['keys', ids(permission)],
      () => ['keys', ids(permission)],
      () => ['level', chance.pick(VALUES.level)],
      () => (chance.oneIn(3) ? ['no amount'] : ['amount above', chance.pick([1, 2])]),
      () => ['subquery', chance.pick(tables)],
    );

  const update = (): Statement => {
    const formula = chance.oneIn(3)
      ? chance.pick(['amount + 1', 'amount - 1', 'level from amount'])
      : undefined;
    // A parent for many teams at once could be one of them, and make a loop.
    const links = chance.some(drawer.keyLinks(entity), 3).filter(({ name }) => name !== 'parent');
    const values = Object.assign(
      drawer.values(),
      ...links.map((link) => drawer.pointer(entity, undefined, link, chance.oneIn(2))),
    );
    if (formula) for (const field of ['amount', 'level']) delete values[field];
    else if (Object.keys(values).length === 0)
      Object.assign(values, drawer.values([chance.pick(['stage', 'amount'])]));
    return { kind: 'update', where: where('EDIT'), values, formula, isReturning: chance.oneIn(4) };
  };

  const relate = (): Relate => {
    const link = chance.pick(
      shape.links.filter(
        ({ name, inverse }) => !world.model.isNested || ![name, inverse].includes('team'),
      ),
    );
    const row = take('EDIT')!;
    const held = world.follow(entity, row, link);
    const isList = link.kind === 'many' || link.kind === 'both';
    const method = isList ? chance.pick(['add', 'remove']) : 'set';
    const among =
      method === 'remove'
        ? held
        : drawer.candidates(entity, row, link).filter((other) => !held.includes(other));
    // TypeORM clears the other side of a composite key wherever any one part of it matches.
    const mayClear = link.kind === 'one' || (link.kind === 'back' && 'id' in shape.key);
    const others = chance.times(mayClear ? 0 : 1, isList ? 2 : 1, () =>
      drawer.take(link.to, 'VIEW', among),
    );
    const ids = others.flatMap((other) => (other ? [world.idOf(link.to, other)] : []));
    return { kind: 'relation', link: link.name, of: world.idOf(entity, row), method, ids };
  };

  const action =
    rows.length === 0
      ? save()
      : chance.either<Action>(
          ...[save, save, save, save, update, update, update, relate, relate],
          ...Array.from({ length: 3 }, () => () => load('save')),
          ...(['insert', 'upsert', 'upsert', 'orIgnore'] as const).map(
            (kind) => () => insert(kind),
          ),
          () => (chance.oneIn(2) ? load(removal()) : { kind: removal(), objects: ids('DELETE') }),
          () => ({
            kind: chance.pick(
              shape.isSoft ? ['delete', 'softDelete', 'softDelete', 'restore'] : ['delete'],
            ),
            where: where('DELETE', ENTITY_NAMES.filter(outlives)),
            isReturning: chance.oneIn(4),
          }),
        );
  return {
    entity,
    isGem: isGem || undefined,
    ...action,
    permission:
      style === 'rows' && chance.oneIn(4) ? chance.pick(['REVIEW', 'EDIT', 'VIEW']) : undefined,
    options: 'load' in action && !action.load?.isCopied ? drawOptions() : undefined,
    descends: (!('load' in action) && chance.oneIn(3)) || undefined,
    isInTransaction: chance.oneIn(4) || undefined,
  };
}
