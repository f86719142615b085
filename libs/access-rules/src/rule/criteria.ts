import { isPromise } from 'node:util/types';
import type { AccessUser } from '../context/access-user.js';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { CompositeExpression } from '../expression/composite-expression.js';
import {
  type EntityClass,
  type EntityReference,
  toEntityClass,
} from '../expression/entity-class.js';
import {
  assertCondition,
  assertName,
  type Expression,
  isExpression,
} from '../expression/expression.js';
import { listOf } from '../util/lists.js';
import { Chain } from './chain.js';
import type { Author, Contribution, CriteriaMethod, Preset } from './contribution.js';

/** A field that is the user's only in the rows where `expression` holds. */
export interface FieldRestriction {
  readonly field: string;
  readonly expression: Expression;
}

/**
 * One entity in one query, and the condition that the rules build for it. A `message` that is given
 * with a condition takes the place of the rule's own when that condition denies a write.
 */
export class Criteria {
  readonly entityClass: EntityClass;

  /** @internal Every condition that the rules gave, in order. */
  readonly contributions: Contribution[] = [];
  /** @internal */
  readonly presets: Preset[] = [];
  private author?: Author;
  private asker?: AccessUser;
  private built?: Chain;
  private boundary?: Chain;
  private whole?: Expression;
  private options?: Map<string, unknown>;

  constructor(
    readonly type: string,
    entityClass: EntityReference | string,
    readonly alias: string,
    readonly permission: string = 'VIEW',
    readonly isRoot: boolean = true,
  ) {
    assertName(type, "A Criteria's type");
    assertName(alias, "A Criteria's alias");
    assertName(permission, 'A permission');
    this.entityClass = toEntityClass(entityClass, 'A Criteria');
  }

  /** Who is asking; `undefined` is nobody. */
  get user(): AccessUser | undefined {
    return this.asker;
  }

  /** What a stored row must meet, `restrict` and `requireBefore` included; `undefined` is nothing. */
  get expression(): Expression | undefined {
    const { built, boundary } = this;
    if (!built || !boundary) return (built ?? boundary)?.expression;
    return (this.whole ??= new CompositeExpression('AND', [built.expression, boundary.expression]));
  }

  /** What a row must meet once it is updated or created; `undefined` is nothing. */
  get expressionAfter(): Expression | undefined {
    const limits = this.contributions.filter(
      ({ method }) => method === 'restrict' || method === 'requireAfter',
    );
    const parts = limits.map(({ expression }) => expression);
    if (this.built) parts.unshift(this.built.expression);
    return parts.length > 1 ? new CompositeExpression('AND', parts) : parts[0];
  }

  /** One for each field of each `restrictField`. All of them hold. */
  get fieldRestrictions(): readonly FieldRestriction[] {
    return this.contributions.flatMap(({ field, expression }) =>
      field === undefined ? [] : [{ field, expression }],
    );
  }

  /**
   * Narrows what earlier rules built.
   *
   * @example
   * criteria.andExpression(new Comparison(new Path('source'), Comparison.EQ, 'call'));
   */
  andExpression(expression: Expression, message?: string): this {
    this.contribute('andExpression', expression, message);
    this.built = this.built?.add('AND', expression) ?? new Chain(expression);
    this.whole = undefined;
    return this;
  }

  /**
   * Widens what earlier rules built. On an empty criteria it sets the condition.
   *
   * @example
   * criteria.orExpression(new Comparison(new Path('isPublic'), Comparison.EQ, true));
   */
  orExpression(expression: Expression): this {
    this.contribute('orExpression', expression);
    this.built = this.built?.add('OR', expression) ?? new Chain(expression);
    this.whole = undefined;
    return this;
  }

  /**
   * Replaces what earlier rules built. Boundaries stay.
   *
   * @example
   * criteria.setExpression(new AccessGranted());
   */
  setExpression(expression: Expression): this {
    this.contribute('setExpression', expression);
    this.built = new Chain(expression);
    this.whole = undefined;
    return this;
  }

  /**
   * Adds a boundary, which no `orExpression` or `setExpression` lifts.
   *
   * @example
   * criteria.restrict(new Comparison(new Path('tenantId'), Comparison.EQ, 7));
   */
  restrict(expression: Expression, message?: string): this {
    return this.bound('restrict', expression, message);
  }

  /**
   * A row must meet it before a write, and need not afterwards. Nothing lifts it.
   *
   * @example
   * criteria.requireBefore(where({ status: 'draft' }));
   */
  requireBefore(expression: Expression, message?: string): this {
    return this.bound('requireBefore', expression, message);
  }

  /**
   * A row that was updated or created must meet it afterwards. Nothing lifts it.
   *
   * @example
   * criteria.requireAfter(new Comparison(new Path('amount'), '>=', new Previous('amount')));
   */
  requireAfter(expression: Expression, message?: string): this {
    return this.contribute('requireAfter', expression, message);
  }

  /**
   * Under this permission the field is the user's only in the rows where the expression holds.
   * Nothing lifts it.
   *
   * @example
   * criteria.restrictField('salary', where({ managerId: user.id }));
   */
  restrictField(
    fields: string | readonly string[],
    expression: Expression,
    message?: string,
  ): this {
    const names = listOf(fields);
    if (names.length === 0) throw new AccessRuleError('restrictField needs at least one field.');
    for (const name of names) assertName(name, 'The field of restrictField');
    for (const name of names) this.contribute('restrictField', expression, message, name);
    return this;
  }

  /**
   * Under `CREATE`: fills a field that the caller left undefined. Of several, the last one counts.
   *
   * @example
   * criteria.preset('ownerId', user.id);
   */
  preset(field: string, value: unknown): this {
    assertName(field, 'The field of a preset');
    if (
      value === undefined ||
      typeof value === 'function' ||
      isExpression(value) ||
      isPromise(value)
    ) {
      throw new AccessRuleError(
        `The preset for "${field}" needs plain data, not undefined, a function, an expression or a promise.`,
      );
    }
    this.presets.push({ field, value, author: this.author });
    return this;
  }

  /**
   * An option that the caller passed to `apply`, or that an earlier rule set.
   *
   * @example
   * const isExport = criteria.getOption('export', false);
   */
  getOption<T = unknown>(name: string): T | undefined;
  getOption<T>(name: string, fallback: T): T;
  getOption(name: string, fallback?: unknown): unknown {
    const value = this.options?.get(name);
    return value === undefined ? fallback : value;
  }

  /**
   * Whether the option has a value other than `undefined`.
   *
   * @example
   * const isJoined = criteria.hasOption('aclParentClass');
   */
  hasOption(name: string): boolean {
    return this.options?.get(name) !== undefined;
  }

  /**
   * Sets an option for the later rules of this criteria.
   *
   * @example
   * criteria.setOption('aclDisable', true);
   */
  setOption(name: string, value: unknown): this {
    (this.options ??= new Map()).set(name, value);
    return this;
  }

  /**
   * Removes an option for the later rules of this criteria.
   *
   * @example
   * criteria.removeOption('aclDisable');
   */
  removeOption(name: string): this {
    this.options?.delete(name);
    return this;
  }

  /** @internal */
  setUser(user: AccessUser | undefined): void {
    this.asker = user;
  }

  /** @internal */
  setAuthor(author: Author): void {
    this.author = author;
  }

  private bound(
    method: 'restrict' | 'requireBefore',
    expression: Expression,
    message?: string,
  ): this {
    this.contribute(method, expression, message);
    this.boundary = this.boundary?.add('AND', expression) ?? new Chain(expression);
    this.whole = undefined;
    return this;
  }

  private contribute(
    method: CriteriaMethod,
    expression: Expression,
    message?: string,
    field?: string,
  ): this {
    assertCondition(expression, method);
    const author =
      typeof message === 'string' ? { name: this.author?.name ?? '', message } : this.author;
    this.contributions.push({ method, expression, author, field });
    return this;
  }
}
