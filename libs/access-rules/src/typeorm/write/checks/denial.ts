import { AccessDeniedError } from '../../../errors/access-denied.error.js';
import { blamed, type Contribution, inForce } from '../../../rule/contribution.js';
import type { Part } from '../../conditions/decisions.js';
import { PendingRules } from '../../conditions/pending-rules.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { Requirement } from '../rows/requirement.js';
import type { RowQuery, StoredRow } from '../rows/row-query.js';
import type { ChangeSet } from './change-set.js';

/** A requirement that a row does not meet. */
export interface Failure {
  readonly permission: string;
  /** Present if the row can still be asked which rule it fails. */
  readonly requirement?: Requirement;
  readonly field?: string;
  /** A rule's message, if it is known already. */
  readonly reason?: string;
}

/** Runs a query on the one row that has failed, as it was when it did. */
export type Reread = (query: RowQuery) => Promise<StoredRow | undefined>;

export function hasMessages(...requirements: readonly (Requirement | undefined)[]): boolean {
  return requirements.some((one) => one?.contributions.some(({ author }) => author?.message));
}

/** Tells which rule's message a row that fails a requirement gets. */
export class Blame {
  private readonly parts = new Map<Contribution, Requirement>();

  constructor(
    catalog: Catalog,
    private readonly requirement: Requirement,
  ) {
    const { questions, aspect, contributions } = requirement;
    for (const one of hasMessages(requirement) ? contributions : []) {
      const part: Part = (decision) =>
        inForce(decision.contributions).includes(one) ? one.expression : undefined;
      this.parts.set(one, new Requirement(catalog, questions, { ...aspect, part }));
    }
  }

  /** What the row's query must have tested. */
  get tests(): Requirement[] {
    return [...this.parts.values()];
  }

  messageFor(row: StoredRow): string | undefined {
    const failed = this.requirement.questions.flatMap(({ protection, subject }) => {
      const { contributions } = protection.decisions.about({ ...subject, metadata: row.type });
      const given = inForce(contributions).filter((one) => this.parts.has(one));
      return blamed(given, (one) => row.meets(this.parts.get(one)!));
    });
    return failed.find(({ author }) => author?.message)?.author?.message;
  }
}

/** Pass `reread` only for a row that the user may see: a rule's message tells of the row. */
export async function denialOf(
  set: ChangeSet,
  { name }: { readonly name: string },
  { permission, requirement, field, reason }: Failure,
  reread?: Reread,
): Promise<AccessDeniedError> {
  const isAsked = reread && reason === undefined && hasMessages(requirement);
  const message = isAsked ? await askForMessage(set, requirement!, reread) : reread && reason;
  return new AccessDeniedError(permission, name, { field, reason: message });
}

async function askForMessage(
  set: ChangeSet,
  requirement: Requirement,
  reread: Reread,
): Promise<string | undefined> {
  try {
    const blame = new Blame(set.rules.catalog, requirement);
    const row = await reread(
      set.query(requirement.questions[0]!.subject.metadata).test(...blame.tests),
    );
    return row && blame.messageFor(row);
  } catch (error) {
    // A part may lead to a rule that the whole did not need. The denial is not worth a wait.
    if (error instanceof PendingRules) return undefined;
    throw error;
  }
}
