import type { AccessUser } from '../context/access-user.js';
import { combine } from '../expression/composite-expression.js';
import {
  type EntityClass,
  type EntityReference,
  toEntityClass,
} from '../expression/entity-class.js';
import { assertCondition, assertName, type Expression } from '../expression/expression.js';

/** One entity in one query, and the condition that the rules build for it. */
export class Criteria {
  readonly entityClass: EntityClass;

  private asker?: AccessUser;
  private built?: Expression;
  private boundary?: Expression;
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
    return this.boundary ? combine('AND', this.built, this.boundary) : this.built;
  }

  /** Narrows what earlier rules built. */
  andExpression(expression: Expression): this {
    assertCondition(expression, 'andExpression');
    this.built = combine('AND', this.built, expression);
    return this;
  }

  /** Widens what earlier rules built. On an empty criteria it sets the condition. */
  orExpression(expression: Expression): this {
    assertCondition(expression, 'orExpression');
    this.built = combine('OR', this.built, expression);
    return this;
  }

  /** Replaces what earlier rules built. Boundaries stay. */
  setExpression(expression: Expression): this {
    assertCondition(expression, 'setExpression');
    this.built = expression;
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
    this.boundary = combine('AND', this.boundary, expression);
    return this;
  }

  getOption<T = unknown>(name: string): T | undefined;
  getOption<T>(name: string, fallback: T): T;
  getOption(name: string, fallback?: unknown): unknown {
    const value = this.options?.get(name);
    return value === undefined ? fallback : value;
  }

  hasOption(name: string): boolean {
    return this.options?.get(name) !== undefined;
  }

  setOption(name: string, value: unknown): this {
    (this.options ??= new Map()).set(name, value);
    return this;
  }

  removeOption(name: string): this {
    this.options?.delete(name);
    return this;
  }

  /** @internal */
  setUser(user: AccessUser | undefined): void {
    this.asker = user;
  }
}
