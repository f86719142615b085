import type { EntityMetadata } from 'typeorm';
import type { RelationMetadata } from '../internals/metadata.js';

/** A relation by which a row was reached, and the entity it was reached from. */
export interface Via {
  readonly parent: EntityMetadata;
  readonly relation: RelationMetadata;
}

/** Rows that the rules are asked about. */
export interface Subject {
  readonly metadata: EntityMetadata;
  /** The alias that the rules see, which need not be the one in the SQL. */
  readonly alias: string;
  readonly permission: string;
  readonly isRoot: boolean;
  /** With a junction as `metadata`: the many-to-many whose targets `alias` names. */
  readonly via?: Via;
  /** The query already keeps to the entity's own rows of an inherited table. */
  readonly isNarrowed?: boolean;
  /** The subject whose `Association` leads here. The rules are not told. */
  readonly associatedWith?: Subject;
}

/** Whether the rules would be asked the same, whatever the alias. */
export function isSameQuestion(a: Subject, b: Subject): boolean {
  return (
    a.metadata === b.metadata &&
    a.permission === b.permission &&
    a.isRoot === b.isRoot &&
    a.via?.relation === b.via?.relation &&
    a.via?.parent === b.via?.parent
  );
}
