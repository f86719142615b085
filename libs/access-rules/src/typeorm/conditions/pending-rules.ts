import { AccessRuleError } from '../../errors/access-rule.error.js';

/**
 * SQL is made synchronously. Where a rule has yet to answer this is thrown instead, and a caller
 * that can wait does so and tries again.
 */
export class PendingRules extends AccessRuleError {
  /** Whose SQL could not be made. It tells a builder's own wait from one in a listener's code. */
  owner?: unknown;

  /** `settled` never rejects: the next try meets the rule's error. */
  constructor(
    readonly entityName: string,
    readonly settled: Promise<unknown>,
  ) {
    super(
      `A rule for ${entityName} is asynchronous, so the SQL is not known yet. Run the query, or ` +
        'await AclHelper.prepare(builder) first. A builder that only serves as a subquery needs ' +
        'no protection of its own.',
    );
  }
}

/** Calls `attempt` until no rule is pending. It must have no effect before it throws. */
export async function whenSettled<T>(attempt: () => T): Promise<T> {
  for (;;) {
    try {
      return attempt();
    } catch (error) {
      if (!(error instanceof PendingRules)) throw error;
      await error.settled;
    }
  }
}

/** Like `items.map(step)`, but starts every item's rules before it waits for any. */
export function mapSettled<T, R>(items: readonly T[], step: (item: T, index: number) => R): R[] {
  let pending: PendingRules[] | undefined;
  const results = items.map((item, index) => {
    try {
      return step(item, index);
    } catch (error) {
      if (!(error instanceof PendingRules)) throw error;
      (pending ??= []).push(error);
      return undefined as R;
    }
  });
  if (!pending) return results;
  throw new PendingRules(
    pending[0]!.entityName,
    Promise.all(pending.map(({ settled }) => settled)),
  );
}
