import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { groupBy } from '../../../util/lists.js';
import { viewOf } from '../../internals/builder.js';
import {
  type ColumnMetadata,
  junctionColumnsOf,
  type RelationMetadata,
} from '../../internals/metadata.js';
import { membersOf, replaceRelation } from '../../internals/object-graph.js';
import type { Subject } from '../../internals/persistence.js';
import { blankFieldsOf } from '../../read/fields/blank-fields.js';
import type { ChangeSet } from '../checks/change-set.js';
import { look } from '../checks/sight.js';
import type { FieldRule, WriteRules } from '../checks/write-rules.js';
import { referencedBy } from '../rows/columns.js';
import { identify } from '../rows/values.js';
import type { StandIns } from './stand-ins.js';
import type { Viewpoints } from './viewpoints.js';

/**
 * A loaded object lacks the links and values that its user cannot see. This sees to it that their
 * absence counts as no change, before TypeORM compares the objects with the stored rows.
 */
export class HiddenParts {
  constructor(
    private readonly set: ChangeSet,
    private readonly viewpoints: Viewpoints,
    private readonly standIns: StandIns,
  ) {}

  async setAside(subjects: readonly Subject[]): Promise<void> {
    const stored = subjects.filter(({ entity, databaseEntity }) => entity && databaseEntity);
    // Several subjects may share one stored row, and each must get its own view of it.
    for (const same of groupBy(stored, ({ databaseEntity }) => databaseEntity).values()) {
      for (const subject of same.slice(1))
        subject.databaseEntity = viewOf(subject.databaseEntity!, {});
    }
    for (const subject of stored) {
      for (const column of blankFieldsOf(subject.entity!))
        this.standIns.keepColumn(subject, column, false);
    }
    for (const [metadata, ofEntity] of groupBy(stored, (subject) => subject.metadata)) {
      for (const [loader, group] of this.viewpoints.byLoader(ofEntity)) {
        await this.values(metadata, loader, group);
        for (const relation of metadata.relations)
          await this.links(metadata, relation, loader, group);
      }
    }
  }

  private async values(
    metadata: EntityMetadata,
    loader: WriteRules,
    subjects: readonly Subject[],
  ): Promise<void> {
    const { set, viewpoints, standIns } = this;
    const [own, loaded] = await set.connection.answer(() =>
      [viewpoints.saver, loader].map((rules) => rules.loadedFields(metadata)),
    );
    const fields: FieldRule[] = [...new Set([...own!, ...loaded!])];
    if (fields.length === 0) return;
    const rows = subjects.map(({ databaseEntity }) => databaseEntity!);
    const requirements = fields.map(({ requirement }) => requirement);
    const sees = await look(set, metadata, metadata.primaryColumns, rows, requirements);
    for (const subject of subjects) {
      for (const field of fields) {
        if (sees(subject.databaseEntity!, [field.requirement])) continue;
        standIns.keepColumn(subject, field.column, own!.includes(field));
      }
    }
  }

  private async links(
    parent: EntityMetadata,
    relation: RelationMetadata,
    loader: WriteRules,
    all: readonly Subject[],
  ): Promise<void> {
    const { set, viewpoints, standIns } = this;
    const { isWithJoinColumn, inverseEntityMetadata: target } = relation;
    // A row's own foreign key is no secret, so only a null there can stand for anything.
    const subjects = all.filter(({ entity }) => {
      const value: unknown = relation.getEntityValue(entity!);
      // TypeORM 1.0.0 takes an undefined many-to-many list for an empty one.
      return isWithJoinColumn ? value === null : value !== undefined || relation.isManyToMany;
    });
    // A listener may yet load a lazy one, and leave a null for a hidden row.
    for (const subject of isWithJoinColumn && relation.isLazy ? all : []) {
      if (relation.getEntityValue(subject.entity!) === undefined)
        standIns.keepRelation(subject, relation);
    }
    const ids = subjects.flatMap(({ databaseEntity }) => membersOf(databaseEntity!, relation));
    const [own = [], loaded = []] = await set.connection.answer(() =>
      ids.length > 0
        ? [viewpoints.saver, loader].map((rules) => rules.shown({ parent, relation }))
        : [],
    );
    const key = keyOfTargets(relation);
    const sees = await look(set, target, key, ids, [...own, ...loaded]);
    const idOf = (object: ObjectLiteral): string => identify(key, object, set.rules.catalog);

    // For a foreign key that is NULL, TypeORM may load an id that holds a null.
    const isWhole = (id: ObjectLiteral): boolean =>
      key.every((one) => one.getEntityValue(id) != null);

    for (const subject of subjects) {
      const held = new Set(membersOf(subject.entity!, relation).map(idOf));
      // To keep a link, it is enough to have been shown it. To end one, both must show it.
      const isKnown = (id: ObjectLiteral): boolean =>
        held.has(idOf(id))
          ? sees(id, own) || (viewpoints.isKnown(loader) && sees(id, loaded))
          : sees(id, own) && sees(id, loaded);
      const row = subject.databaseEntity!;
      const value = relation.getEntityValue(row) as
        ObjectLiteral | ObjectLiteral[] | null | undefined;
      if (Array.isArray(value)) replaceRelation(row, relation, value.filter(isKnown));
      else if (value && isWhole(value) && isKnown(value)) continue;
      // TypeORM writes a null even over a null, which would ask for EDIT where nothing changes.
      else if (isWithJoinColumn) standIns.keepRelation(subject, relation);
      else if (value) replaceRelation(row, relation, null);
    }
  }
}

/** The columns by which TypeORM's relation ids name a relation's targets. */
function keyOfTargets(relation: RelationMetadata): ColumnMetadata[] {
  if (relation.isWithJoinColumn) return referencedBy(relation.joinColumns);
  if (!relation.isManyToMany) return relation.inverseEntityMetadata.primaryColumns;
  return referencedBy(junctionColumnsOf(relation)[1]);
}
