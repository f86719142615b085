import { AccessRuleError } from '../errors/access-rule.error.js';
import type { AccessDenied } from './access-denied.js';
import type { AccessGranted } from './access-granted.js';
import type { Association } from './association.js';
import { type Comparison, isTextOperator, type TextComparison } from './comparison.js';
import type { CompositeExpression } from './composite-expression.js';
import type { Exists } from './exists.js';
import { type Expression, isExpression } from './expression.js';
import type { Negation } from './negation.js';
import type { Now } from './now.js';
import type { NullComparison } from './null-comparison.js';
import type { Path } from './path.js';
import type { Previous } from './previous.js';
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
        return dispatchComparison(this, expression as Comparison);
      case 'CompositeExpression':
        return this.walkCompositeExpression(expression as CompositeExpression);
      case 'Exists':
        return this.walkExists(expression as Exists);
      case 'Negation':
        return this.walkNegation(expression as Negation);
      case 'Now':
        return this.walkNow(expression as Now);
      case 'NullComparison':
        return this.walkNullComparison(expression as NullComparison);
      case 'Path':
        return this.walkPath(expression as Path);
      case 'Previous':
        return this.walkPrevious(expression as Previous);
      case 'Related':
        return this.walkRelated(expression as Related);
      case 'Subquery':
        return this.walkSubquery(expression as Subquery);
      case 'Value':
        return this.walkValue(expression as Value);
      case 'WithinTree':
        return (expression as WithinTree).through
          ? this.walkWithinTreeThrough(expression as WithinTree)
          : this.walkWithinTree(expression as WithinTree);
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
  walkNegation(expression: Negation): T {
    throw unsupported(this, expression.kind);
  }

  /** Refuses unless overridden. */
  walkNow(expression: Now): T {
    throw unsupported(this, expression.kind);
  }

  /** Refuses unless overridden. */
  walkPrevious(expression: Previous): T {
    throw unsupported(this, expression.kind);
  }

  /** Refuses unless overridden. */
  walkRelated(expression: Related): T {
    throw unsupported(this, expression.kind);
  }

  /** For `STARTS_WITH`, `ENDS_WITH` and `EQ_IGNORE_CASE`. Refuses unless overridden. */
  walkTextComparison(expression: TextComparison): T {
    throw unsupported(this, `Text${expression.kind}`);
  }

  /** For a `WithinTree` that has a `through`. Refuses unless overridden. */
  walkWithinTreeThrough(expression: WithinTree): T {
    throw unsupported(this, `${expression.kind}Through`);
  }

  /** Refuses unless overridden. */
  walkWithinTree(expression: WithinTree): T {
    throw unsupported(this, expression.kind);
  }
}

function dispatchComparison<T>(visitor: Visitor<T>, comparison: Comparison): T {
  assertKnown(visitor, comparison.left);
  assertKnown(visitor, comparison.right);
  return isTextOperator(comparison.operator)
    ? visitor.walkTextComparison(comparison as Expression as TextComparison)
    : visitor.walkComparison(comparison);
}

/** A visitor that knows only paths and values might take any other operand for one of those. */
function assertKnown(visitor: Visitor<unknown>, { kind }: Expression): void {
  if (kind !== 'Now' && kind !== 'Previous') return;
  if (visitor[`walk${kind}`] === Visitor.prototype[`walk${kind}`]) throw unsupported(visitor, kind);
}

function unsupported(visitor: object, kind: string): AccessRuleError {
  return new AccessRuleError(
    `${visitor.constructor.name} cannot translate a ${kind}. Give it a walk${kind} method.`,
  );
}
