import { AccessRuleError } from './access-rule.error.js';

/**
 * A denied write. Nest answers it with 403 and the message, which is the same whether a row is
 * hidden, missing or merely read-only.
 */
export class AccessDeniedError extends AccessRuleError {
  override name = 'AccessDeniedError';

  // The `http-errors` shape, which Nest's default exception filter answers without any set-up.
  readonly statusCode = 403;
  readonly status = 403;
  readonly expose = true;

  constructor(
    readonly permission: string,
    readonly entityName: string,
    options?: { cause?: unknown },
  ) {
    super(`Access denied: the rules do not allow this ${permission} of ${entityName}.`, options);
  }
}
