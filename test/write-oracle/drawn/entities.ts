import {
  ChildEntity,
  Column,
  type ColumnOptions,
  CreateDateColumn,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
  Tree,
  TreeChildren,
  TreeParent,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import type { DatabaseName } from '../../support/databases.js';
import {
  columnOf,
  ENTITY_NAMES,
  foreignKeyOf,
  JUNCTION,
  type Link,
  linkOf,
  type Model,
  referenceTo,
  type Shape,
} from './model.js';

export type Classes = Record<string, new () => any>;

const COMMON: Record<string, ColumnOptions> = {
  code: { type: 'varchar', unique: true },
  amount: { type: 'int', nullable: true },
  note: { type: 'varchar', nullable: true },
  stage: { type: 'varchar', default: 'draft' },
  level: { type: 'int', default: 1 },
  ownerId: { type: 'int', default: 1 },
  flag: { type: Boolean, default: false },
  settings: { type: 'json', nullable: true },
};

class Place {
  @Column({ default: 'here' }) city!: string;
}

const extrasOf = (database: DatabaseName): Record<string, ColumnOptions> => ({
  price: { type: 'decimal', precision: 6, scale: 2, default: 1.5 },
  ratio: { type: 'float', default: 0.25 },
  big: { type: 'bigint', default: 12345 },
  day: { type: 'date', default: '2001-02-03' },
  moment: {
    type: database === 'postgres' ? 'timestamptz' : 'datetime',
    default: () => 'CURRENT_TIMESTAMP',
  },
  choice: { type: 'simple-enum', enum: ['one', 'two'], default: 'two' },
  list: { type: 'simple-array', default: 'a,b' },
  sum: { type: 'int', default: () => '(1 + 2)' },
  coded: { type: 'int', default: 20, transformer: { to: (n) => n && n * 10, from: (n) => n / 10 } },
});

/** The model as classes with TypeORM's decorators. */
export function classesOf(model: Model, database: DatabaseName): Classes {
  const classes: Classes = Object.fromEntries(
    ENTITY_NAMES.map((name) => [name, { [name]: class {} }[name]]),
  );
  for (const shape of Object.values(model.shapes)) {
    const target = classes[shape.name];
    for (const [property, decorator] of [
      ...columnsOf(model, shape, database),
      ...shape.links.flatMap((link) => relationOf(model, shape, link, classes)),
    ]) {
      decorator(target.prototype, property);
    }
    Entity(shape.table)(target);
  }
  if (model.tree) Tree(model.tree, { closureTableName: 'team' })(classes.Team);
  if (model.hasGems) {
    TableInheritance({ column: { type: 'varchar', name: 'kind' } })(classes.Item);
    classes.Gem = class Gem extends classes.Item {};
    Column({ type: 'int', default: 4 })(classes.Gem.prototype, 'carats');
    ChildEntity()(classes.Gem);
  }
  return classes;
}

type Decorated = [property: string, decorator: PropertyDecorator];

function columnsOf(model: Model, shape: Shape, database: DatabaseName): Decorated[] {
  const all: Decorated[] = Object.entries(shape.key).map(([part, type]) => [
    part,
    shape.generated
      ? PrimaryGeneratedColumn(shape.generated as 'uuid')
      : PrimaryColumn({ type, ...lengthOf(type) }),
  ]);
  for (const [property, options] of Object.entries(COMMON))
    all.push([property, Column({ ...options, name: columnOf(model, property) })]);
  for (const extra of shape.extras)
    all.push([extra, extra === 'place' ? Column(() => Place) : Column(extrasOf(database)[extra])]);
  all.push(['madeAt', CreateDateColumn()]);
  if (shape.isSoft) all.push(['deletedAt', DeleteDateColumn()]);
  if (shape.hasVersion)
    all.push(['version', VersionColumn({ default: 1 })], ['touchedAt', UpdateDateColumn()]);
  return all;
}

const lengthOf = (type: string) => (type === 'varchar' ? { length: 20 } : {});

function relationOf(model: Model, shape: Shape, link: Link, classes: Classes): Decorated[] {
  const { name, kind, to, inverse, onDelete, orphans } = link;
  const cascade = [...link.cascade];
  const [target, other] = [() => classes[to], (row: any) => row[inverse]];
  const joinColumns = (pairs: [string, string][]) =>
    pairs.map(([referencedColumnName, name]) => ({ name, referencedColumnName }));

  if (model.tree && name === 'parent') return [[name, TreeParent({ onDelete })]];
  if (model.tree && name === 'children') return [[name, TreeChildren({ cascade })]];
  if (kind === 'many') return [[name, OneToMany(target, other, { cascade })]];
  if (kind === 'back') return [[name, OneToOne(target, other, { cascade })]];
  if (kind === 'both') {
    const relation: Decorated = [name, ManyToMany(target, other, { cascade, onDelete: 'CASCADE' })];
    const table = JoinTable({
      name: JUNCTION,
      joinColumns: joinColumns(referenceTo(model.shapes.Item, 'item')),
      inverseJoinColumns: joinColumns(referenceTo(model.shapes.Tag, 'tag')),
    });
    return shape.name === 'Item' ? [relation, [name, table]] : [relation];
  }

  const key = foreignKeyOf(model, link);
  const toOne = linkOf(model, to, inverse).kind === 'back' ? OneToOne : ManyToOne;
  const properties = key.filter(([, property]) => link.hasProperty && !(property in shape.key));
  return [
    [name, toOne(target, other, { cascade, onDelete, orphanedRowAction: orphans })],
    [name, JoinColumn(joinColumns(key))],
    ...properties.map(([part, property]): Decorated => {
      const type = model.shapes[to].key[part];
      return [property, Column({ type, ...lengthOf(type), nullable: true })];
    }),
  ];
}
