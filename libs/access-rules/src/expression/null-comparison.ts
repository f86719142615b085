import { assertKind, assertNot, ExpressionNode } from './expression.js';
import type { Path } from './path.js';

/** `IS NULL`, or with `not`, `IS NOT NULL`. */
export class NullComparison extends ExpressionNode {
  readonly kind = 'NullComparison';

  constructor(
    readonly path: Path,
    readonly not: boolean = false,
  ) {
    super();
    assertKind(path, 'Path', 'NullComparison');
    assertNot(not, 'NullComparison');
    Object.freeze(this);
  }
}
