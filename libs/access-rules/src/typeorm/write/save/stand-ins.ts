import { isDeepStrictEqual } from 'node:util';
import type { ObjectLiteral } from 'typeorm';
import { identityOf } from '../../../util/lists.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import type { ColumnMetadata, RelationMetadata } from '../../internals/metadata.js';
import { append } from '../../internals/object-graph.js';
import type { Subject } from '../../internals/persistence.js';
import { loadedNull } from '../checks/sight.js';
import { isAmong } from '../rows/columns.js';

type Override = readonly [path: readonly string[], value: unknown];

/** Gives what a subject's object, and its stored row, are to be seen as. */
type Mask = (entity: ObjectLiteral) => { given?: Override; stored?: Override };

/**
 * The nulls in a save's objects that stand for something hidden. While TypeORM works out what has
 * changed, it sees them as "not loaded". The caller's objects themselves are never touched.
 */
export class StandIns {
  private readonly masks = new Map<Subject, Mask[]>();

  constructor(private readonly catalog: Catalog) {}

  /** A null in this to-one relation is no change. */
  keepRelation(subject: Subject, relation: RelationMetadata): void {
    const unloaded: Override = [pathOf(relation), undefined];
    append(this.masks, subject, (entity) =>
      relation.getEntityValue(entity) === null ? { given: unloaded, stored: unloaded } : {},
    );
  }

  /** A null in this column is no change. With `isUnknown`, any other value is one. */
  keepColumn(subject: Subject, column: ColumnMetadata, isUnknown: boolean): void {
    for (const relation of subject.metadata.relationsWithJoinColumns) {
      if (!isAmong(column, relation.joinColumns)) continue;
      if (isUnknown) append(this.masks, subject, () => ({ stored: [pathOf(relation), null] }));
      this.keepRelation(subject, relation);
    }
    const own = subject.metadata.findColumnWithDatabaseName(column.databaseName);
    if (!own || own.isVirtual) return;
    const blank = loadedNull(own, this.catalog);
    const path = [...(own.embeddedMetadata?.parentPropertyNames ?? []), own.propertyName];
    append(this.masks, subject, (entity) => {
      const value: unknown = own.getEntityValue(entity);
      if (isLike(value, blank)) return { given: [path, undefined] };
      return isUnknown ? { stored: [path, blank] } : {};
    });
  }

  /** Shows TypeORM the subjects' objects without the stand-ins. Gives a function that ends it. */
  hide(subjects: readonly Subject[]): () => void {
    const masked = subjects.filter((subject) => this.masks.has(subject));
    const restores = masked.map((subject) => {
      const { entity, databaseEntity } = subject;
      const overrides = this.masks.get(subject)!.map((mask) => mask(entity!));
      subject.entity = seenWith(
        entity!,
        overrides.flatMap(({ given }) => (given ? [given] : [])),
      );
      subject.databaseEntity = seenWith(
        databaseEntity!,
        overrides.flatMap(({ stored }) => (stored ? [stored] : [])),
      );
      return () => Object.assign(subject, { entity, databaseEntity });
    });
    return () => restores.forEach((restore) => restore());
  }
}

/** Also as it comes back from JSON. */
function isLike(value: unknown, blank: unknown): boolean {
  if (value === null || isDeepStrictEqual(value, blank)) return true;
  return blank instanceof Date && identityOf([value]) === identityOf([blank]);
}

function pathOf({ embeddedMetadata, isLazy, propertyName }: RelationMetadata): string[] {
  return [
    ...(embeddedMetadata?.parentPropertyNames ?? []),
    isLazy ? `__${propertyName}__` : propertyName,
  ];
}

/** For reading only. Of several overrides of one path, the last counts. */
function seenWith(object: ObjectLiteral, overrides: readonly Override[]): ObjectLiteral {
  if (overrides.length === 0) return object;
  const get = (_target: object, key: string): unknown => {
    const here = overrides.filter(([path]) => path[0] === key);
    const leaf = here.findLast(([path]) => path.length === 1);
    if (leaf) return leaf[1];
    const inner = object[key] as ObjectLiteral | undefined;
    return (
      inner &&
      seenWith(
        inner,
        here.map(([path, value]) => [path.slice(1), value]),
      )
    );
  };
  return new Proxy({}, { get });
}
