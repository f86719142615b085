import type { EntityMetadata } from 'typeorm';
import type { Expression } from '../../expression/expression.js';
import type { Contribution } from '../../rule/contribution.js';
import type { Decisions, Part } from '../conditions/decisions.js';
import type { Subject } from '../conditions/subject.js';
import { columnsAskedFor } from '../read/fields/field-columns.js';
import { allOf, partFor, restrictedColumns } from '../read/fields/restrictions.js';

/** Something that holds for a stored row, or does not. */
export interface Question {
  readonly name: string;
  readonly permission: string;
  /** The default is the condition on the row. */
  readonly part?: Part;
}

export function subjectOf(metadata: EntityMetadata, permission: string): Subject {
  return { metadata, alias: metadata.name, permission, isRoot: true };
}

/** Whether the row is granted, and with it the field if one is named. */
export function aboutPermission(
  permission: string,
  metadata: EntityMetadata,
  field: string | undefined,
): Question {
  const part = field === undefined ? undefined : withRow(partFor(columnsAskedFor(metadata, field)));
  return { name: permission, permission, part };
}

/** One for each field that a rule restricts, under that rule's name for it. Throws `PendingRules`. */
export function aboutRestrictedFields(
  permission: string,
  metadata: EntityMetadata,
  decisions: Decisions,
): Question[] {
  const restricted = restrictedColumns(decisions, subjectOf(metadata, permission));
  const all = [...new Set(restricted.flatMap(({ contributions }) => contributions))];
  const expressions = all.map(({ expression }) => expression);
  // Fields that are restricted alike share a part, which is then asked about once.
  const parts = new Map<string, Part>();
  return [...new Set(all.map(({ field }) => field!))].map((name) => {
    const key = metadata.discriminatorColumn
      ? name
      : conditionsOn(name, all)
          .map((expression) => expressions.indexOf(expression))
          .join();
    if (!parts.has(key))
      parts.set(
        key,
        withRow(({ contributions }) => allOf(conditionsOn(name, contributions))),
      );
    return { name, permission, part: parts.get(key) };
  });
}

function conditionsOn(name: string, contributions: readonly Contribution[]): Expression[] {
  return contributions.filter(({ field }) => field === name).map(({ expression }) => expression);
}

function withRow(part: Part): Part {
  return (decision, subject) => allOf([decision.expression, part(decision, subject)]);
}
