import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { and, not, TRUE } from '../sql/condition.js';
import { type ColumnMetadata, familyOf } from '../typeorm/internals/metadata.js';
import { withView } from '../typeorm/read/fields/field-subjects.js';
import { restrictedColumns } from '../typeorm/read/fields/restrictions.js';
import type { LookupRunner } from './lookup-runner.js';
import type { SearchPlanner } from './search-planner.js';
import type { AnyTarget } from './search-target.js';
import type { Step } from './step.js';

/** A restricted field whose values an index holds. */
export interface HeldField {
  readonly field: string;
  /** Holds in the rows where it is the user's. */
  readonly step: Step;
}

/** Whether two paths are the same, or one lies within the other. */
export function overlap(a: string, b: string): boolean {
  return `${a}.`.startsWith(`${b}.`) || `${b}.`.startsWith(`${a}.`);
}

/** Throws `PendingRules` while a rule has yet to answer. */
export function heldFields(
  target: AnyTarget,
  planner: SearchPlanner,
  permission: string,
): HeldField[] {
  return withView([planner.subject(permission)]).flatMap((subject) =>
    restrictedColumns(planner.decisions, subject).flatMap(({ column, field, part }) => {
      const step = planner.plan(subject.permission, part);
      const isHeld = (path: string): boolean => holds(target, path);
      return step.sql !== TRUE && namesOf(column, subject.metadata).some(isHeld)
        ? { field, step }
        : [];
    }),
  );
}

/**
 * A filter only chooses documents. It cannot keep an engine from matching, sorting or counting by
 * a value in one that it lets through, nor from returning it.
 */
export async function assertNoneIsHidden(
  held: readonly HeldField[],
  rows: Step,
  runner: LookupRunner,
  { name }: EntityMetadata,
): Promise<void> {
  for (const { field, step } of held) {
    if (!(await runner.finds(and([rows.sql, not(step.sql)])))) continue;
    throw new AccessRuleError(
      `The index holds ${name}.${field}, which is hidden in rows that this user may find. Leave it ` +
        'out of the documents, or keep a second index for those who may see it.',
    );
  }
}

function holds({ fields, holds: others = [] }: AnyTarget, path: string): boolean {
  const listed = Object.entries(fields).map(([name, { property = name }]) => property);
  if (listed.some((other) => overlap(other, path))) return true;
  return typeof others === 'function' ? others(path) : others.some((other) => overlap(other, path));
}

/** What a document may call a column: by any property that maps it, its relation, or its own name. */
function namesOf({ databaseName }: ColumnMetadata, metadata: EntityMetadata): string[] {
  const names = familyOf(metadata).flatMap(({ columns, relationIds }) =>
    columns
      .filter((column) => column.databaseName === databaseName)
      .flatMap(({ propertyPath, relationMetadata }) => [
        propertyPath,
        relationMetadata?.propertyPath ?? propertyPath,
        ...relationIds
          .filter(({ relation }) => relation === relationMetadata)
          .map((id) => id.propertyName),
      ]),
  );
  return [...new Set([...names, databaseName])];
}
