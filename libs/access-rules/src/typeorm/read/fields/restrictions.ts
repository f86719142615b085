import type { EntityMetadata } from 'typeorm';
import { CompositeExpression } from '../../../expression/composite-expression.js';
import type { Expression } from '../../../expression/expression.js';
import type { Contribution } from '../../../rule/contribution.js';
import type { Decision, Decisions, Part } from '../../conditions/decisions.js';
import { mapSettled } from '../../conditions/pending-rules.js';
import type { Subject } from '../../conditions/subject.js';
import { type ColumnMetadata, familyOf, rootOf } from '../../internals/metadata.js';
import { columnsRestrictedBy } from './field-columns.js';

/** A column that is the user's only in some rows. */
export interface RestrictedColumn {
  readonly column: ColumnMetadata;
  /** As the first rule that restricts it names it: a property, an embedded object or a relation. */
  readonly field: string;
  /** The `restrictField` calls that cover it, for any class of the subject's rows. */
  readonly contributions: readonly Contribution[];
  /** For `Protection.compile`: holds in the rows where the column is the user's. */
  readonly part: Part;
}

const NONE: readonly RestrictedColumn[] = [];

/**
 * The columns that the rules restrict under the subject's own permission, one for each name in the
 * table. Throws `PendingRules` while a rule has yet to answer.
 */
export function restrictedColumns(
  decisions: Decisions,
  subject: Subject,
): readonly RestrictedColumn[] {
  const { metadata } = subject;
  if (metadata.isJunction) return NONE;
  const own = metadata.discriminatorColumn ? undefined : decisions.about(subject);
  if (own && !own.contributions.some(isOfField)) return NONE;
  const members = own ? [metadata] : familyOf(subject.isNarrowed ? metadata : rootOf(metadata));
  const answers = own
    ? [own]
    : mapSettled(members, (member) => decisions.about({ ...subject, metadata: member }));

  const byName = new Map<string, RestrictedColumn & { contributions: Contribution[] }>();
  answers.forEach(({ contributions }, index) => {
    for (const contribution of contributions.filter(isOfField)) {
      for (const column of columnsRestrictedBy(contribution, members[index]!)) {
        const known = byName.get(column.databaseName);
        if (known) known.contributions.push(contribution);
        else {
          byName.set(column.databaseName, {
            column,
            field: contribution.field!,
            contributions: [contribution],
            part: partFor([column]),
          });
        }
      }
    }
  });
  return [...byName.values()];
}

/** Picks the condition under which all of these columns are the user's. */
export function partFor(columns: readonly ColumnMetadata[]): Part {
  return (decision, { metadata }) =>
    allOf(restrictionsOn(columns, decision, metadata).map(({ expression }) => expression));
}

/** The `restrictField` calls of one decision that cover any of these columns. */
export function restrictionsOn(
  columns: readonly ColumnMetadata[],
  { contributions }: Pick<Decision, 'contributions'>,
  metadata: EntityMetadata,
): Contribution[] {
  const isAsked = ({ databaseName }: ColumnMetadata): boolean =>
    columns.some((column) => column.databaseName === databaseName);
  return contributions.filter(
    (one) => isOfField(one) && columnsRestrictedBy(one, metadata).some(isAsked),
  );
}

export function allOf(conditions: readonly (Expression | undefined)[]): Expression | undefined {
  const parts = [...new Set(conditions)].filter((condition) => condition !== undefined);
  return parts.length > 1 ? new CompositeExpression('AND', parts) : parts[0];
}

function isOfField({ field }: Contribution): boolean {
  return field !== undefined;
}
