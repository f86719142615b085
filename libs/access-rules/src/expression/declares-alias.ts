import type { Comparison } from './comparison.js';
import type { CompositeExpression } from './composite-expression.js';
import type { Exists } from './exists.js';
import type { Expression } from './expression.js';
import { MAX_EXPRESSION_SIZE } from './limits.js';
import type { Negation } from './negation.js';
import type { Related } from './related.js';
import type { Subquery } from './subquery.js';
import type { WithinTree } from './within-tree.js';

/** Whether a `Subquery` in the expression has this alias. It gives up beyond the size limit. */
export function declaresAlias(expression: Expression | undefined, alias: string): boolean {
  const waiting = [expression];
  for (let budget = 4 * MAX_EXPRESSION_SIZE; budget > 0 && waiting.length > 0; budget--) {
    const node = waiting.pop();
    switch (node?.kind) {
      case 'CompositeExpression':
        for (const part of (node as CompositeExpression).expressions) waiting.push(part);
        if (waiting.length > 4 * MAX_EXPRESSION_SIZE) return false;
        break;
      case 'Comparison':
        waiting.push((node as Comparison).right);
        break;
      case 'Exists':
        waiting.push((node as Exists).subquery);
        break;
      case 'Negation':
      case 'Related':
        waiting.push((node as Negation | Related).expression);
        break;
      case 'WithinTree':
        waiting.push((node as WithinTree).roots, (node as WithinTree).through);
        break;
      case 'Subquery': {
        const subquery = node as Subquery;
        if (subquery.alias === alias || subquery.criteria.alias === alias) return true;
        waiting.push(subquery.criteria.expression);
      }
    }
  }
  return false;
}
