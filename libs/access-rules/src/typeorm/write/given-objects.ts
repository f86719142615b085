import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { type ColumnMetadata, type RelationMetadata, rootOf } from '../internals/metadata.js';
import {
  append,
  byEntity,
  type ObjectsByEntity,
  reachableFrom,
  type Reached,
  replaceRelation,
} from '../internals/object-graph.js';
import type { Catalog } from '../conditions/sql/catalog.js';
import { identityOf } from '../internals/lists.js';
import { storedValue } from './row-query.js';

export interface GivenObject extends Reached {
  readonly object: ObjectLiteral;
  /** False if only another operation's cascade leads to it. TypeORM 0.3 follows those too. */
  readonly isOperatedOn: boolean;
}

/** How many saves have set each null aside. One object may be in several at once. */
const setAside = new WeakMap<ObjectLiteral, Map<RelationMetadata, number>>();

/** The objects that a caller passed to `save` or its kin, and all that cascades lead to. */
export class GivenObjects {
  readonly byEntity: ObjectsByEntity;
  private readonly byKey = new Map<string, GivenObject[]>();
  private readonly keys: { column: ColumnMetadata; object: ObjectLiteral; value: unknown }[] = [];
  private readonly nulls: { object: ObjectLiteral; relation: RelationMetadata }[] = [];

  constructor(
    private readonly catalog: Catalog,
    given: ObjectsByEntity,
    cascades: (relation: RelationMetadata) => boolean,
    mayCascade: (relation: RelationMetadata) => boolean,
  ) {
    const operatedOn = reachableFrom(given, cascades);
    this.byEntity = byEntity(operatedOn);
    for (const [object, reached] of reachableFrom(given, mayCascade)) {
      const { metadata } = reached;
      const entry = { ...reached, object, isOperatedOn: operatedOn.has(object) };
      if (metadata.hasId(object)) append(this.byKey, this.keyOf(metadata, object), entry);
      for (const column of metadata.primaryColumns.filter(({ isGenerated }) => isGenerated)) {
        this.keys.push({ column, object, value: column.getEntityValue(object) });
      }
    }
  }

  /** Those that stand for a stored row. */
  of(metadata: EntityMetadata, stored: ObjectLiteral): readonly GivenObject[] {
    return this.byKey.get(this.keyOf(metadata, stored)) ?? [];
  }

  /**
   * Makes a null in the objects for this stored row mean "not loaded" until `restoreNulls`, so
   * that TypeORM leaves the relation as it is.
   */
  setNullAside(metadata: EntityMetadata, stored: ObjectLiteral, relation: RelationMetadata): void {
    for (const { object } of this.of(metadata, stored)) {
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

  private keyOf(metadata: EntityMetadata, object: ObjectLiteral): string {
    return rootOf(metadata).name + identify(metadata.primaryColumns, object, this.catalog);
  }
}

/** Equal for objects that are equal in these columns. */
export function identify(
  columns: readonly ColumnMetadata[],
  object: ObjectLiteral,
  catalog: Catalog,
): string {
  return identityOf(columns.map((column) => storedValue(column, object, catalog)));
}
