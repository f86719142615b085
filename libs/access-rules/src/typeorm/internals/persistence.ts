import {
  CannotDetermineEntityError,
  type DataSource,
  type EntityTarget,
  type ObjectLiteral,
} from 'typeorm';
import { CascadesSubjectBuilder } from 'typeorm/persistence/subject-builder/CascadesSubjectBuilder.js';
import { ManyToManySubjectBuilder } from 'typeorm/persistence/subject-builder/ManyToManySubjectBuilder.js';
import { OneToManySubjectBuilder } from 'typeorm/persistence/subject-builder/OneToManySubjectBuilder.js';
import { OneToOneInverseSideSubjectBuilder } from 'typeorm/persistence/subject-builder/OneToOneInverseSideSubjectBuilder.js';
import { Subject } from 'typeorm/persistence/Subject.js';
import { viewOf } from './builder.js';

// The steps of TypeORM's `EntityPersistExecutor`, which lets nobody in between them. A subject is
// TypeORM's record of what it will do to one row.

export { SubjectDatabaseEntityLoader } from 'typeorm/persistence/SubjectDatabaseEntityLoader.js';
export { SubjectExecutor } from 'typeorm/persistence/SubjectExecutor.js';
export { Subject };

export type Operation = 'save' | 'remove' | 'soft-remove' | 'recover';

/** The subjects of the given objects, and of all that their cascades lead to. */
export function subjectsOf(
  dataSource: DataSource,
  operation: Operation,
  target: EntityTarget<ObjectLiteral> | undefined,
  entities: readonly ObjectLiteral[],
): Subject[] {
  const subjects = entities.map((entity) => {
    const type = target ?? entity.constructor;
    if (type === Object) throw new CannotDetermineEntityError(operation);
    return new Subject({
      metadata: dataSource.getMetadata(type).findInheritanceMetadata(entity),
      entity,
      canBeInserted: operation === 'save',
      canBeUpdated: operation === 'save',
      mustBeRemoved: operation === 'remove',
      canBeSoftRemoved: operation === 'soft-remove',
      canBeRecovered: operation === 'recover',
    });
  });
  const cascades = new CascadesSubjectBuilder(subjects);
  for (const subject of [...subjects]) cascades.build(subject, operation);
  return subjects;
}

/** Adds the subjects of the links that change, going by the stored rows that have been loaded. */
export function addLinkSubjects(subjects: Subject[], operation: Operation): void {
  if (operation === 'remove') {
    for (const subject of subjects.filter(({ mustBeRemoved }) => mustBeRemoved)) {
      new ManyToManySubjectBuilder(subjects).buildForAllRemoval(subject);
    }
    return;
  }
  new OneToManySubjectBuilder(subjects).build();
  new OneToOneInverseSideSubjectBuilder(subjects).build();
  new ManyToManySubjectBuilder(subjects).build();
}

/** The values that TypeORM would write for these of a subject's changes. The subject stays as it is. */
export function valueSetOf(subject: Subject, changeMaps: Subject['changeMaps']): ObjectLiteral {
  return viewOf(subject, { changeMaps, updatedRelationMaps: [] }).createValueSetAndPopChangeMap();
}
