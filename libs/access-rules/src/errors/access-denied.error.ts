import { AccessRuleError } from './access-rule.error.js';

/**
 * A denied write. Nest answers it with 403 and the message. That is the same whether a row is
 * hidden, missing or merely read-only, unless a rule gives a `reason` for a row that the user sees.
 */
export class AccessDeniedError extends AccessRuleError {
  override name = 'AccessDeniedError';

  // The `http-errors` shape, which Nest's default exception filter answers without any set-up.
  readonly statusCode = 403;
  readonly status = 403;
  readonly expose = true;
  /** What a GraphQL server passes on to its client. */
  readonly extensions = { code: 'FORBIDDEN' };
  /** Set where the row may be written, but not this field of it. */
  readonly field?: string;

  constructor(
    readonly permission: string,
    readonly entityName: string,
    { field, reason, ...options }: { cause?: unknown; field?: string; reason?: string } = {},
  ) {
    const target = field === undefined ? entityName : `${entityName}.${field}`;
    super(
      reason ?? `Access denied: the rules do not allow this ${permission} of ${target}.`,
      options,
    );
    if (field !== undefined) this.field = field;
  }
}
