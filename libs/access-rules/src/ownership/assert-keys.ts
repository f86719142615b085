import { AccessRuleError } from '../errors/access-rule.error.js';

/** A misspelt key would be ignored, and the limit that it was meant to set with it. */
export function assertKeys(value: unknown, keys: readonly string[], what: string): void {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw new AccessRuleError(`${what} must be an object with the keys ${keys.join(', ')}.`);
  }
  const unknown = Object.keys(value).find((key) => !keys.includes(key));
  if (unknown === undefined) return;
  throw new AccessRuleError(`${what} has no key "${unknown}". Use ${keys.join(', ')}.`);
}
