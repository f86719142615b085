import type { EntityMetadata } from 'typeorm';
import { Protection } from '../../conditions/protection.js';
import type { Subject } from '../../conditions/subject.js';
import { rootOf } from '../../internals/metadata.js';
import {
  type FollowUp,
  type OuterQuery,
  type Parents,
  relatedSubject,
} from '../walker/outer-query.js';
import type { EntityTable } from '../walker/plan.js';

/** An option that no caller can set: the rows whose fields are hidden though they are not filtered. */
const FIELDS_OF = Symbol('fields of');

/** The questions whose restrictions hold for a table: under VIEW, and under a select's permission. */
export function fieldSubjects(
  table: EntityTable,
  protection: Protection,
  permission: string,
  outer: OuterQuery,
  followUp: FollowUp | undefined,
): Subject[] {
  const { role } = table.reference;
  if (role === 'target') {
    if (!protection.checksRoot) return [];
    return table.entities.map((metadata) => ({
      metadata,
      alias: metadata.name,
      permission,
      isRoot: true,
    }));
  }
  const subjects = outer.subjects(table, protection, permission);
  if (subjects.length > 0) return withView(subjects);

  // A loader does not filter the parents again, but it reads the key that they hold.
  const joinsParents =
    role === 'join' && followUp?.relation.isWithJoinColumn && checksParents(protection, followUp);
  const parents = joinsParents
    ? parentsSubject(protection, followUp.parent, followUp)
    : (protection.options as { [FIELDS_OF]?: Subject } | undefined)?.[FIELDS_OF];
  return parents && table.entities.includes(rootOf(parents.metadata)) ? withView([parents]) : [];
}

export function withView(subjects: Subject[]): Subject[] {
  if (subjects.every(({ permission }) => permission === 'VIEW')) return subjects;
  return subjects.flatMap((subject) => [subject, { ...subject, permission: 'VIEW' }]);
}

/** The rows whose relation a follow-up query loads. */
export function parentsSubject(
  { permission = 'VIEW' }: Protection,
  metadata: EntityMetadata,
  { isParentRoot, parentVia }: Parents,
): Subject {
  if (parentVia) return relatedSubject(parentVia, parentVia.relation.propertyName, permission);
  return { metadata, alias: metadata.name, permission, isRoot: isParentRoot };
}

export function checksParents(protection: Protection, { isParentRoot }: Parents): boolean {
  return isParentRoot ? protection.checksRoot : protection.checksRelations;
}

/** A protection that filters no row, and hides the fields of one subject. */
export function forFieldsOf(protection: Protection, subject: Subject): Protection {
  const { executor, scope, permission, options, decisions } = protection;
  const own = { ...options, checkRootEntity: false, checkRelations: false, [FIELDS_OF]: subject };
  return new Protection(executor, scope, permission, own, decisions);
}
