import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { listOf } from '../../util/lists.js';
import type { RelationMetadata } from './metadata.js';

export type ObjectsByEntity = ReadonlyMap<EntityMetadata, readonly ObjectLiteral[]>;

export interface Reached {
  readonly metadata: EntityMetadata;
  /** How it was first reached, unless it is one of the objects that were given. */
  readonly via?: { readonly parent: EntityMetadata; readonly relation: RelationMetadata };
}

/** The given objects, and all that they hold through the relations that are followed. */
export function reachableFrom(
  given: ObjectsByEntity,
  isFollowed: (relation: RelationMetadata) => boolean = () => true,
): Map<ObjectLiteral, Reached> {
  const found = new Map<ObjectLiteral, Reached>();
  for (const [metadata, objects] of given) {
    for (const object of objects) found.set(object, { metadata });
  }
  for (const [object, { metadata: parent }] of found) {
    for (const relation of parent.relations) {
      if (!isFollowed(relation)) continue;
      for (const held of membersOf(object, relation)) {
        if (found.has(held)) continue;
        const metadata = relation.inverseEntityMetadata.findInheritanceMetadata(held);
        found.set(held, { metadata, via: { parent, relation } });
      }
    }
  }
  return found;
}

/** The objects that a relation holds, whether it is to-one or to-many. */
export function membersOf(object: ObjectLiteral, relation: RelationMetadata): ObjectLiteral[] {
  return listOf<unknown>(relation.getEntityValue(object)).filter(
    (held): held is ObjectLiteral => typeof held === 'object' && held !== null,
  );
}

export function byEntity(objects: ReadonlyMap<ObjectLiteral, Reached>): ObjectsByEntity {
  const groups = new Map<EntityMetadata, ObjectLiteral[]>();
  for (const [object, { metadata }] of objects) append(groups, metadata, object);
  return groups;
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
