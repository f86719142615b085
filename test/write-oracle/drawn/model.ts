import type { Chance } from './chance.js';

export const ENTITY_NAMES = ['Team', 'Tag', 'Item', 'Badge'] as const;
export type EntityName = (typeof ENTITY_NAMES)[number];
export type KeyType = 'int' | 'varchar' | 'uuid';
export type Cascade = 'insert' | 'update' | 'remove' | 'soft-remove' | 'recover';

export interface Link {
  readonly name: string;
  /** `one` holds the key, `many` and `back` are its other side, and `both` is a many-to-many. */
  readonly kind: 'one' | 'many' | 'back' | 'both';
  readonly to: EntityName;
  readonly inverse: string;
  readonly cascade: readonly Cascade[];
  /** Of a `one`: its key is also a property. */
  readonly hasProperty?: boolean;
  readonly onDelete?: 'CASCADE' | 'SET NULL';
  readonly orphans?: 'delete' | 'soft-delete' | 'disable';
}

export interface Shape {
  readonly name: EntityName;
  readonly table: string;
  readonly key: Readonly<Record<string, KeyType>>;
  readonly generated?: 'increment' | 'uuid';
  readonly isSoft: boolean;
  readonly hasVersion: boolean;
  /** The names of further columns with a default. */
  readonly extras: readonly string[];
  readonly links: Link[];
}

export interface Model {
  readonly shapes: Readonly<Record<EntityName, Shape>>;
  /** The columns whose names are not those of their properties. */
  readonly columns: Readonly<Record<string, string>>;
  readonly tree?: 'closure-table' | 'materialized-path';
  /** An item's key begins with its team's. */
  readonly isNested: boolean;
  /** Some items are of the subclass Gem. */
  readonly hasGems: boolean;
  /** Changing an item's `ownerId` takes ASSIGN. */
  readonly isOwned: boolean;
  /** A subscriber changes what is written. */
  readonly hasStamper: boolean;
  /** The whole data source is protected, and not only a manager. */
  readonly isProtected: boolean;
}

/** The columns that every entity has besides `code` and `madeAt`, and the values they take. */
export const VALUES = {
  amount: [null, 1, 2, 3, 7],
  note: [null, 'x', "it's"],
  stage: ['draft', 'sent', 'a_b', 'aXb', 'Done'],
  level: [1, 2, 3],
  ownerId: [1, 1, 2],
  flag: [true, false],
  settings: [null, { show: 'all' }, { show: 'none' }, { other: 1 }],
} as const;

export const JUNCTION = 'item_tag';
const EXTRAS = [
  'price',
  'ratio',
  'big',
  'day',
  'moment',
  'choice',
  'list',
  'sum',
  'coded',
  'place',
];
const TABLES = ['line', 'point', 'path', 'record', 'order', 'user', 'Two Words', 'target'];
const COLUMNS = { amount: 'order', note: 'key', stage: 'Select', code: 'the code', level: 'value' };

const KEYS: Pick<Shape, 'key' | 'generated'>[] = [
  { key: { id: 'int' } },
  { key: { id: 'varchar' } },
  { key: { id: 'int' }, generated: 'increment' },
  { key: { id: 'int' }, generated: 'increment' },
  { key: { id: 'uuid' }, generated: 'uuid' },
  { key: { a: 'int', b: 'varchar' } },
];
const SAVES: Cascade[][] = [[], ['insert'], ['update'], ['insert', 'update'], ['insert', 'update']];
const ALL: Cascade[] = ['insert', 'update', 'remove', 'soft-remove', 'recover'];

export function drawModel(chance: Chance): Model {
  const tables = [...TABLES];
  const shapeOf = (name: EntityName): Shape => ({
    name,
    table: chance.oneIn(2) ? name.toLowerCase() : tables.splice(chance.below(tables.length), 1)[0],
    ...chance.pick(KEYS),
    isSoft: (name === 'Item' || name === 'Team') && chance.oneIn(2),
    hasVersion: chance.oneIn(2),
    extras: chance.some(EXTRAS, 5),
    links: [],
  });
  const [Team, Tag, drawnItem, Badge] = ENTITY_NAMES.map(shapeOf);
  const isNested = 'id' in Team.key && chance.oneIn(3);
  const nestedKey = { key: { teamId: Team.key.id, no: 'int' }, generated: undefined } as const;
  const Item = isNested ? { ...drawnItem, ...nestedKey } : drawnItem;
  const tree =
    Team.key.id === 'int'
      ? chance.pick([undefined, 'closure-table', 'materialized-path'])
      : undefined;

  type Side = Pick<Link, 'name' | 'kind'> & Partial<Link>;
  const relate = (from: Shape, own: Side, to: Shape, other: Side) => {
    from.links.push({ to: to.name, inverse: other.name, cascade: [], ...own });
    to.links.push({ to: from.name, inverse: own.name, cascade: [], ...other });
  };
  const one = (name: string, more: Partial<Link> = {}): Side => ({
    ...{ name, kind: 'one', hasProperty: chance.oneIn(2), onDelete: 'SET NULL' },
    ...more,
  });
  const team = one('team', {
    onDelete: isNested || chance.oneIn(2) ? 'CASCADE' : 'SET NULL',
    orphans: chance.pick([
      isNested ? 'delete' : undefined,
      'delete',
      Item.isSoft ? 'soft-delete' : 'disable',
    ]),
    ...(isNested && { hasProperty: true }),
  });
  relate(Item, team, Team, {
    name: 'items',
    kind: 'many',
    cascade: chance.pick([...SAVES, ALL, ALL]),
  });
  relate(Item, one('label', { cascade: chance.pick([[], ...SAVES]) }), Tag, {
    name: 'labelled',
    kind: 'many',
  });
  relate(Item, { name: 'tags', kind: 'both', cascade: chance.pick(SAVES) }, Tag, {
    name: 'items',
    kind: 'both',
  });
  relate(Badge, one('item'), Item, {
    name: 'badge',
    kind: 'back',
    cascade: chance.pick([...SAVES, ALL]),
  });
  relate(Team, one('parent', tree && { hasProperty: false }), Team, {
    name: 'children',
    kind: 'many',
    cascade: chance.pick(SAVES),
  });

  return {
    shapes: { Team, Tag, Item, Badge },
    columns: Object.fromEntries(chance.some(Object.entries(COLUMNS), 2)),
    tree,
    isNested,
    hasGems: chance.oneIn(3),
    isOwned: chance.oneIn(2),
    hasStamper: chance.oneIn(3),
    isProtected: chance.oneIn(3),
  };
}

export const columnOf = (model: Model, property: string) => model.columns[property] ?? property;

export const linkOf = (model: Model, entity: EntityName, name: string) =>
  model.shapes[entity].links.find((link) => link.name === name)!;

/** For each part of the entity's key, the name that it has where `prefix` refers to it. */
export function referenceTo({ key }: Shape, prefix: string): [part: string, name: string][] {
  return Object.keys(key).map((part) => [part, prefix + part[0].toUpperCase() + part.slice(1)]);
}

export const foreignKeyOf = (model: Model, link: Link) =>
  referenceTo(model.shapes[link.to], link.name);
