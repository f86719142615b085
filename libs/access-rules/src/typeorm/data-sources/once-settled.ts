import type { MaybePromise } from '../../rule/maybe-promise.js';
import { PendingRules } from '../conditions/pending-rules.js';

/** Like `whenSettled`, but at once if no rule is pending, so that statements keep their order. */
export function onceSettled<T>(attempt: () => T): MaybePromise<T> {
  try {
    return attempt();
  } catch (error) {
    if (!(error instanceof PendingRules)) throw error;
    return error.settled.then(() => onceSettled(attempt));
  }
}
