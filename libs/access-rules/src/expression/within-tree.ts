import { AccessRuleError } from '../errors/access-rule.error.js';
import {
  assertCondition,
  assertKind,
  assertName,
  type Expression,
  ExpressionNode,
} from './expression.js';
import type { Path } from './path.js';
import type { Subquery } from './subquery.js';

/**
 * `path` holds the key of a tree node that `roots` selects, or of any node below one. `parent` is
 * the node entity's relation to its parent. The database walks the tree, and a loop in it ends.
 * Below a root only the nodes that meet `through` count, and the walk ends at one that does not.
 *
 * @example
 * const sales = new Criteria('ORM', Unit, 'top').andExpression(
 *   new Comparison(new Path('name'), '=', 'Sales'),
 * );
 * criteria.andExpression(
 *   new WithinTree(new Path('unit'), new Subquery(Unit, 'top', sales, 'id'), 'parent'),
 * );
 */
export class WithinTree extends ExpressionNode {
  readonly kind = 'WithinTree';

  constructor(
    readonly path: Path,
    readonly roots: Subquery,
    readonly parent: string,
    readonly through?: Expression,
  ) {
    super();
    assertKind(path, 'Path', 'WithinTree');
    assertKind(roots, 'Subquery', 'WithinTree');
    assertName(parent, "A WithinTree's parent relation");
    if (through !== undefined) assertCondition(through, "A WithinTree's through");
    if (roots.select === undefined) {
      throw new AccessRuleError("WithinTree needs a Subquery that selects the top nodes' key.");
    }
    Object.freeze(this);
  }
}
