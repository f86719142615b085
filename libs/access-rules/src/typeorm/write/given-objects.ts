import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { type ColumnMetadata, type RelationMetadata, rootOf } from '../internals/metadata.js';
import type { Catalog } from '../sql/catalog.js';
import { identityOf, storedValue } from './row-query.js';

export type ObjectsByEntity = ReadonlyMap<EntityMetadata, readonly ObjectLiteral[]>;

/** How many saves have set each null aside. One object may be in several at once. */
const setAside = new WeakMap<ObjectLiteral, Map<RelationMetadata, number>>();

/** The objects that a caller passed to `save` or its kin, and all that they hold. */
export class GivenObjects {
  readonly byEntity = new Map<EntityMetadata, ObjectLiteral[]>();
  private readonly byKey = new Map<string, ObjectLiteral[]>();
  private readonly keys: { column: ColumnMetadata; object: ObjectLiteral; value: unknown }[] = [];
  private readonly nulls: { object: ObjectLiteral; relation: RelationMetadata }[] = [];

  constructor(
    private readonly catalog: Catalog,
    given: ObjectsByEntity,
    isCascaded: (relation: RelationMetadata) => boolean,
  ) {
    const found = new Map<ObjectLiteral, EntityMetadata>();
    for (const [metadata, objects] of given)
      for (const object of objects) found.set(object, metadata);
    for (const [object, metadata] of found) {
      this.add(object, metadata);
      for (const relation of metadata.relations.filter(isCascaded)) {
        for (const held of [relation.getEntityValue(object) as unknown].flat()) {
          if (typeof held !== 'object' || !held || found.has(held)) continue;
          found.set(held, relation.inverseEntityMetadata.findInheritanceMetadata(held));
        }
      }
    }
  }

  /**
   * Makes a null in the objects for this stored row mean "not loaded" until `restoreNulls`, so
   * that TypeORM leaves the relation as it is.
   */
  setNullAside(metadata: EntityMetadata, stored: ObjectLiteral, relation: RelationMetadata): void {
    for (const object of this.byKey.get(this.keyOf(metadata, stored)) ?? []) {
      const counts = setAside.get(object) ?? new Map<RelationMetadata, number>();
      if (!counts.get(relation) && relation.getEntityValue(object) !== null) continue;
      setAside.set(object, counts.set(relation, (counts.get(relation) ?? 0) + 1));
      this.nulls.push({ object, relation });
      replaceRelation(stored, relation, undefined);
      if (relation.getEntityValue(object) === null) replaceRelation(object, relation, undefined);
    }
  }

  restoreNulls(): void {
    for (const { object, relation } of this.nulls.splice(0)) {
      const counts = setAside.get(object)!;
      counts.set(relation, counts.get(relation)! - 1);
      const isUntouched = relation.getEntityValue(object) === undefined;
      if (counts.get(relation) === 0 && isUntouched) replaceRelation(object, relation, null);
    }
  }

  /** TypeORM sets and clears generated keys before the write is verified. */
  restoreKeys(): void {
    for (const { column, object, value } of this.keys) {
      if (column.getEntityValue(object) !== value) column.setEntityValue(object, value);
    }
  }

  private add(object: ObjectLiteral, metadata: EntityMetadata): void {
    append(this.byEntity, metadata, object);
    if (metadata.hasId(object)) append(this.byKey, this.keyOf(metadata, object), object);
    for (const column of metadata.primaryColumns) {
      if (column.isGenerated)
        this.keys.push({ column, object, value: column.getEntityValue(object) });
    }
  }

  private keyOf(metadata: EntityMetadata, object: ObjectLiteral): string {
    const key = metadata.primaryColumns.map((column) => storedValue(column, object, this.catalog));
    return rootOf(metadata).name + identityOf(key);
  }
}

export function append<K, V>(lists: Map<K, V[]>, key: K, value: V): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}

/** `RelationMetadata.setEntityValue` would merge into the old value. */
export function replaceRelation(
  object: ObjectLiteral,
  relation: RelationMetadata,
  value: unknown,
): void {
  const path = relation.embeddedMetadata?.parentPropertyNames ?? [];
  const holder = path.reduce((outer, name) => outer[name] as ObjectLiteral, object);
  holder[relation.isLazy ? `__${relation.propertyName}__` : relation.propertyName] = value;
}
