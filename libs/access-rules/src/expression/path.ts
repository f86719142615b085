import { assertName, ExpressionNode } from './expression.js';

type Leaf = Date | Uint8Array | readonly unknown[] | PromiseLike<unknown>;

type Fields<T, Depth extends unknown[]> = {
  [K in keyof T & string]-?: NonNullable<T[K]> extends (...args: never[]) => unknown
    ? never
    : NonNullable<T[K]> extends Leaf
      ? K
      : NonNullable<T[K]> extends object
        ? Depth extends [unknown, ...infer Rest]
          ? K | `${K}.${Fields<NonNullable<T[K]>, Rest>}`
          : K
        : K;
}[keyof T & string];

/** The property paths of `T`, such as `'name'` or `'address.city'`; any string without a `T`. */
export type FieldOf<T> = unknown extends T ? string : Fields<T, [1, 1, 1]>;

/**
 * A property: plain, embedded, or a to-one relation (its key). With no alias it belongs to the
 * nearest criteria's entity.
 *
 * @example
 * new Path<Contact>('source');
 */
export class Path<T = unknown> extends ExpressionNode {
  readonly kind = 'Path';
  readonly field: string;

  constructor(
    field: NoInfer<FieldOf<T>>,
    readonly alias?: string,
  ) {
    super();
    assertName(field, "A Path's field");
    if (alias !== undefined) assertName(alias, "A Path's alias");
    this.field = field;
    Object.freeze(this);
  }
}
