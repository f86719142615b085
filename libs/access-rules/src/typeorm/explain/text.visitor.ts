import { inspect } from 'node:util';
import type { Association } from '../../expression/association.js';
import type { Comparison, TextComparison } from '../../expression/comparison.js';
import type { CompositeExpression } from '../../expression/composite-expression.js';
import { entityName } from '../../expression/entity-class.js';
import type { Exists } from '../../expression/exists.js';
import type { Expression } from '../../expression/expression.js';
import { MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_SIZE } from '../../expression/limits.js';
import type { Negation } from '../../expression/negation.js';
import type { Now } from '../../expression/now.js';
import type { NullComparison } from '../../expression/null-comparison.js';
import type { Path } from '../../expression/path.js';
import type { Previous } from '../../expression/previous.js';
import type { Related } from '../../expression/related.js';
import type { Subquery } from '../../expression/subquery.js';
import type { Value } from '../../expression/value.js';
import { Visitor } from '../../expression/visitor.js';
import type { WithinTree } from '../../expression/within-tree.js';

export function describeExpression(expression: Expression): string {
  return new TextVisitor().dispatch(expression);
}

/** On one line, with long lists and strings cut short. */
export function describeValue(value: unknown, maxArrayLength = 20): string {
  return inspect(value, { breakLength: Infinity, compact: true, maxArrayLength, depth: 3 });
}

class TextVisitor extends Visitor<string> {
  private depth = 0;
  private size = 0;

  // An expression that a later rule replaced has met no limit yet.
  override dispatch(expression: Expression): string {
    if (this.depth > 2 * MAX_EXPRESSION_DEPTH || ++this.size > 4 * MAX_EXPRESSION_SIZE) return '…';
    this.depth++;
    const text = super.dispatch(expression);
    this.depth--;
    return text;
  }

  walkAccessDenied(): string {
    return 'no row';
  }

  walkAccessGranted(): string {
    return 'every row';
  }

  walkAssociation({ relation, permission }: Association): string {
    return `${relation} passes its ${permission ?? 'own'} rules`;
  }

  walkComparison({ left, operator, right }: Comparison | TextComparison): string {
    return `${this.dispatch(left)} ${operator} ${this.dispatch(right)}`;
  }

  walkCompositeExpression({ type, expressions }: CompositeExpression): string {
    const parts = expressions.map((part) =>
      part.kind === 'CompositeExpression' ? `(${this.dispatch(part)})` : this.dispatch(part),
    );
    return parts.join(` ${type} `);
  }

  walkExists({ subquery, not }: Exists): string {
    return `${not ? 'NOT ' : ''}EXISTS ${this.dispatch(subquery)}`;
  }

  walkNullComparison({ path, not }: NullComparison): string {
    return `${this.dispatch(path)} IS ${not ? 'NOT ' : ''}NULL`;
  }

  walkPath({ alias, field }: Path): string {
    return alias === undefined ? field : `${alias}.${field}`;
  }

  walkSubquery({ entityClass, alias, criteria: { expression }, select }: Subquery): string {
    const rows = `${select === undefined ? '' : `${select} of `}${entityName(entityClass)} ${alias}`;
    return expression ? `(${rows} where ${this.dispatch(expression)})` : `(${rows})`;
  }

  walkValue({ value }: Value): string {
    return describeValue(value);
  }

  override walkRelated({ relation, expression, not }: Related): string {
    return `has ${not ? 'no ' : ''}${relation} where (${this.dispatch(expression)})`;
  }

  override walkTextComparison(comparison: TextComparison): string {
    return this.walkComparison(comparison);
  }

  override walkWithinTreeThrough(expression: WithinTree): string {
    return this.walkWithinTree(expression);
  }

  override walkNegation({ expression }: Negation): string {
    return `not (${this.dispatch(expression)})`;
  }

  override walkNow({ seconds }: Now): string {
    return seconds === 0 ? 'now' : `now ${seconds < 0 ? '-' : '+'} ${Math.abs(seconds)} s`;
  }

  override walkPrevious({ field }: Previous): string {
    return `previous ${field}`;
  }

  override walkWithinTree({ path, roots, through }: WithinTree): string {
    const way = through ? ` through (${this.dispatch(through)})` : '';
    return `${this.dispatch(path)} at or below ${this.dispatch(roots)}${way}`;
  }
}
