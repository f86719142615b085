import { AccessRuleError } from '../errors/access-rule.error.js';
import { type EntityClass, type EntityReference, toEntityClass } from './entity-class.js';
import { assertName, type Expression, ExpressionNode } from './expression.js';

/** What a `Subquery` needs of a `Criteria`. */
export interface SubqueryCriteria {
  readonly alias: string;
  readonly expression: Expression | undefined;
}

/**
 * Rows of another entity; paths with an outer alias correlate it. It is the rule's own lookup: no
 * other rule filters it. With `select` (a field, or a to-many relation for the keys of its
 * members) it can stand right of `IN` and `NIN`.
 *
 * @example
 * const shares = new Criteria('ORM', Share, 'share').andExpression(
 *   new Comparison(new Path('contact'), '=', new Path('id', criteria.alias)),
 * );
 * criteria.orExpression(new Exists(new Subquery(Share, 'share', shares)));
 */
export class Subquery extends ExpressionNode {
  readonly kind = 'Subquery';
  readonly entityClass: EntityClass;

  constructor(
    entityClass: EntityReference | string,
    readonly alias: string,
    readonly criteria: SubqueryCriteria,
    readonly select?: string,
  ) {
    super();
    this.entityClass = toEntityClass(entityClass, 'A Subquery');
    assertName(alias, "A Subquery's alias");
    if (select !== undefined) assertName(select, "A Subquery's select");
    if (typeof criteria?.alias !== 'string' || !('expression' in criteria)) {
      throw new AccessRuleError(`Subquery "${alias}" needs a Criteria as its third argument.`);
    }
    Object.freeze(this);
  }
}
