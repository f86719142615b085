import type { Bind } from '../dialects/dialect.js';
import { NONCE } from '../scanner/marks.js';

export const PARAMETER_PREFIX = `acl${NONCE.slice(0, 6)}_`;

let issued = 0;

/**
 * Bound values under names that are never used twice. TypeORM keeps the last value of a name
 * without a word, and one protected query's SQL may be embedded in another's.
 */
export class Parameters {
  readonly names: string[] = [];
  readonly values: unknown[] = [];

  readonly bind: Bind = (value) => {
    const name = PARAMETER_PREFIX + (issued++).toString(36);
    this.names.push(name);
    this.values.push(value);
    return `:${name}`;
  };

  copyTo(target: Record<string, unknown>): Record<string, unknown> {
    this.names.forEach((name, index) => (target[name] = this.values[index]));
    return target;
  }
}
