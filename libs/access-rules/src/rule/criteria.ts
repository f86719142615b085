import type { AccessUser } from '../context/access-user.js';
import { CompositeExpression } from '../expression/composite-expression.js';
import {
  type EntityClass,
  type EntityReference,
  toEntityClass,
} from '../expression/entity-class.js';
import { assertCondition, assertName, type Expression } from '../expression/expression.js';
import { Chain } from './chain.js';

/** One entity in one query, and the condition that the rules build for it. */
export class Criteria {
  readonly entityClass: EntityClass;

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

  /** The whole condition, boundaries included; `undefined` means unrestricted. */
  get expression(): Expression | undefined {
    const { built, boundary } = this;
    if (!built || !boundary) return (built ?? boundary)?.expression;
    return (this.whole ??= new CompositeExpression('AND', [built.expression, boundary.expression]));
  }

  /**
   * Narrows what earlier rules built.
   *
   * @example
   * criteria.andExpression(new Comparison(new Path('source'), Comparison.EQ, 'call'));
   */
  andExpression(expression: Expression): this {
    assertCondition(expression, 'andExpression');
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
    assertCondition(expression, 'orExpression');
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
    assertCondition(expression, 'setExpression');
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
  restrict(expression: Expression): this {
    assertCondition(expression, 'restrict');
    this.boundary = this.boundary?.add('AND', expression) ?? new Chain(expression);
    this.whole = undefined;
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
}
