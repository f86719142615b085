import type { Row } from '../support/tables.js';
import type { Chance } from './chance.js';
import { ageOf, keyNumbered } from './data.js';
import { type EntityName, foreignKeyOf, type Link, VALUES } from './model.js';
import type { Rights } from './rights.js';
import type { World } from './world.js';

/** Draws the objects of one write. No row is the subject of two of them. */
export class ObjectDrawer {
  readonly world: World;
  private readonly used = new Set<Row>();
  private age: number;

  constructor(
    private readonly chance: Chance,
    private readonly rights: Rights,
  ) {
    this.world = rights.world;
    this.age = Math.max(20, ...Object.values(this.world.rows).flat().map(ageOf));
  }

  /** More often than not, one that the user can see and has the permission for. */
  row(entity: EntityName, permission = 'VIEW', among = this.world.rows[entity]): Row | undefined {
    const free = among.filter((row) => !this.used.has(row));
    const allowed = free.filter((row) =>
      ['VIEW', permission].every((one) => this.rights.allows(one, entity, row)),
    );
    return this.chance.pick(allowed.length > 0 && !this.chance.oneIn(5) ? allowed : free);
  }

  take(entity: EntityName, permission?: string, among?: Row[]): Row | undefined {
    const row = this.row(entity, permission, among);
    if (row) this.used.add(row);
    return row;
  }

  values(fields: string[] = this.chance.some(Object.keys(VALUES), 4)): Row {
    return Object.fromEntries(
      fields.map((field) => [field, structuredClone(this.chance.pick(VALUES[field]))]),
    );
  }

  /** What a new row cannot do without. */
  identity(entity: EntityName, via?: Link): Row {
    const shape = this.world.model.shapes[entity];
    const number = ++this.age;
    const object: Row = { code: `c${number}`, ...(!shape.generated && keyNumbered(shape, number)) };
    if ('no' in shape.key && via?.inverse !== 'team') object.teamId = this.row('Team')?.id;
    return object;
  }

  /** The links that hold a key and may be set. */
  keyLinks(entity: EntityName): Link[] {
    const { shapes, isNested } = this.world.model;
    return shapes[entity].links.filter(
      ({ kind, name }) => kind === 'one' && !(isNested && name === 'team'),
    );
  }

  /** The rows that `row` may be linked to without a loop or a change of key. A new row has none. */
  candidates(entity: EntityName, row: Row | undefined, link: Link): Row[] {
    const age = row ? ageOf(row) : Infinity;
    const all = this.world.rows[link.to];
    if (link.name === 'parent') return all.filter((team) => ageOf(team) < age);
    if (link.name === 'children') return all.filter((team) => ageOf(team) > age);
    if (link.inverse !== 'team' || !this.world.model.isNested) return all;
    return row ? this.world.follow(entity, row, link) : [];
  }

  /** Points a `one` link at a stored row, at nothing, or now and then at a missing row. */
  pointer(entity: EntityName, row: Row | undefined, link: Link, byProperty: boolean): Row {
    const { chance, world } = this;
    const target = chance.oneIn(4)
      ? undefined
      : this.row(link.to, 'VIEW', this.candidates(entity, row, link));
    const missing = chance.oneIn(25) && keyNumbered(world.model.shapes[link.to], 999);
    const id = target ? { ...world.idOf(link.to, target), ...missing } : null;
    if (!byProperty || !link.hasProperty) return { [link.name]: id };
    return Object.fromEntries(
      foreignKeyOf(world.model, link).map(([part, name]) => [name, id && id[part]]),
    );
  }

  /** An object for `save`: of the stored row, or else a new one. */
  object(entity: EntityName, row: Row | undefined, depth: number, via?: Link): Row {
    const { chance, world } = this;
    const object = {
      ...(row ? world.idOf(entity, row) : this.identity(entity, via)),
      ...this.values(),
    };
    if (via?.inverse === 'team' && 'no' in object && chance.oneIn(2)) delete object.teamId;
    for (const link of chance.some(world.model.shapes[entity].links, 3)) {
      if (link.name === via?.inverse || (link.name === 'team' && world.model.isNested)) continue;
      if (link.kind === 'one' && (depth === 0 || link.cascade.length === 0 || chance.oneIn(2)))
        Object.assign(object, this.pointer(entity, row, link, chance.oneIn(2)));
      else if (depth > 0) object[link.name] = this.related(entity, row, link, depth - 1);
    }
    return object;
  }

  /** The value of a relation: some of what it holds, and perhaps more. */
  private related(entity: EntityName, row: Row | undefined, link: Link, depth: number): unknown {
    const { chance, world, rights } = this;
    const held = row ? world.follow(entity, row, link) : [];
    const kept = held.filter(
      (other) =>
        !other.deletedAt &&
        (rights.showsLink('VIEW', entity, row!, link, other) ? !chance.oneIn(3) : chance.oneIn(12)),
    );
    const members = [
      ...kept.map((other) => this.member(link, other, depth)),
      ...this.additions(entity, row, link, depth),
    ];
    return link.kind === 'one' || link.kind === 'back' ? (members.at(-1) ?? null) : members;
  }

  additions(entity: EntityName, row: Row | undefined, link: Link, depth: number): Row[] {
    const { chance } = this;
    const held = row ? this.world.follow(entity, row, link) : [];
    const others = this.candidates(entity, row, link).filter((other) => !held.includes(other));
    const stored =
      chance.oneIn(2) && this.row(link.to, link.kind === 'both' ? 'VIEW' : 'EDIT', others);
    const isNew = link.cascade.includes('insert') && chance.oneIn(2);
    return [
      ...(stored ? [this.member(link, stored, depth)] : []),
      ...(isNew ? [this.object(link.to, undefined, depth, link)] : []),
    ];
  }

  private member(link: Link, row: Row, depth: number): Row {
    const isChanged =
      link.cascade.includes('update') && !this.used.has(row) && this.chance.oneIn(2);
    this.used.add(row);
    return isChanged ? this.object(link.to, row, depth, link) : this.world.idOf(link.to, row);
  }

  /** Changes an object that was loaded with these relations, as an app would before it saves. */
  edit(entity: EntityName, object: Row, relations: Row, mayClear: boolean): void {
    const { chance, world } = this;
    const row = world.find(entity, object)!;
    this.used.add(row);
    const values = Object.entries(this.values()).filter(([, value]) => mayClear || value !== null);
    Object.assign(object, Object.fromEntries(values));
    for (const link of world.model.shapes[entity].links.filter(({ name }) => relations[name])) {
      const members: Row[] = [object[link.name] ?? []].flat();
      for (const member of link.cascade.includes('update') ? chance.some(members, 3) : [])
        this.edit(link.to, member, relations[link.name], mayClear);
      if (!chance.oneIn(3) || (link.name === 'team' && world.model.isNested)) continue;
      if (link.kind === 'one') Object.assign(object, this.pointer(entity, row, link, false));
      else if (link.kind === 'back') object[link.name] = null;
      else
        object[link.name] = [...chance.some(members, 2), ...this.additions(entity, row, link, 0)];
    }
  }
}
