/** The base of every refusal of a rule, a query or a set-up. */
export class AccessRuleError extends Error {
  override name = 'AccessRuleError';
}
