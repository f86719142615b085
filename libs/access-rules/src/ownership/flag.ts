import { AccessRuleError } from '../errors/access-rule.error.js';
import type { Criteria } from '../rule/criteria.js';

/** Reads a switch. Anything but a boolean is refused, since either guess could open rows. */
export function isSet(criteria: Criteria, option: string): boolean {
  const value = criteria.getOption<unknown>(option, false);
  if (typeof value === 'boolean') return value;
  throw new AccessRuleError(`The option ${option} must be true or false.`);
}
