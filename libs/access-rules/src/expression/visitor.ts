import { AccessRuleError } from '../errors/access-rule.error.js';
import type { AccessDenied } from './access-denied.js';
import type { AccessGranted } from './access-granted.js';
import type { Association } from './association.js';
import type { Comparison } from './comparison.js';
import type { CompositeExpression } from './composite-expression.js';
import type { Exists } from './exists.js';
import { type Expression, isExpression } from './expression.js';
import type { NullComparison } from './null-comparison.js';
import type { Path } from './path.js';
import type { Related } from './related.js';
import type { Subquery } from './subquery.js';
import type { Value } from './value.js';
import type { WithinTree } from './within-tree.js';

/** Turns an expression into a `T`, such as SQL or a search engine's filter. */
export abstract class Visitor<T> {
  /** Calls the `walk` method for the expression's class. */
  dispatch(expression: Expression): T {
    if (!isExpression(expression)) {
      throw new AccessRuleError(`A visitor needs an expression, not ${typeof expression}.`);
    }
    switch (expression.kind) {
      case 'AccessDenied':
        return this.walkAccessDenied(expression as AccessDenied);
      case 'AccessGranted':
        return this.walkAccessGranted(expression as AccessGranted);
      case 'Association':
        return this.walkAssociation(expression as Association);
      case 'Comparison':
        return this.walkComparison(expression as Comparison);
      case 'CompositeExpression':
        return this.walkCompositeExpression(expression as CompositeExpression);
      case 'Exists':
        return this.walkExists(expression as Exists);
      case 'NullComparison':
        return this.walkNullComparison(expression as NullComparison);
      case 'Path':
        return this.walkPath(expression as Path);
      case 'Related':
        return this.walkRelated(expression as Related);
      case 'Subquery':
        return this.walkSubquery(expression as Subquery);
      case 'Value':
        return this.walkValue(expression as Value);
      case 'WithinTree':
        return this.walkWithinTree(expression as WithinTree);
      default:
        throw unsupported(this, expression.kind satisfies never);
    }
  }

  abstract walkAccessDenied(expression: AccessDenied): T;
  abstract walkAccessGranted(expression: AccessGranted): T;
  abstract walkAssociation(expression: Association): T;
  abstract walkComparison(expression: Comparison): T;
  abstract walkCompositeExpression(expression: CompositeExpression): T;
  abstract walkExists(expression: Exists): T;
  abstract walkNullComparison(expression: NullComparison): T;
  abstract walkPath(expression: Path): T;
  abstract walkSubquery(expression: Subquery): T;
  abstract walkValue(expression: Value): T;

  /** Refuses unless overridden. */
  walkRelated(expression: Related): T {
    throw unsupported(this, expression.kind);
  }

  /** Refuses unless overridden. */
  walkWithinTree(expression: WithinTree): T {
    throw unsupported(this, expression.kind);
  }
}

function unsupported(visitor: object, kind: string): AccessRuleError {
  return new AccessRuleError(
    `${visitor.constructor.name} cannot translate a ${kind}. Give it a walk${kind} method.`,
  );
}
