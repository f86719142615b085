import type { FindOperator } from 'typeorm';
import type { Now } from '../../expression/now.js';
import type { Previous } from '../../expression/previous.js';

type Scalar = string | number | bigint | boolean | Date | Uint8Array;

type Operand<V> = Previous | (V extends Date | string ? Now : never);

type Test<V> =
  | V
  | FindOperator<V>
  | (V extends unknown ? FindOperator<V> : never)
  | Operand<V>
  | FindOperator<V | Operand<V>>
  | FindOperator<Previous>
  | (V extends Date | string ? FindOperator<Now> : never);

/** What a property of type `V` takes. An operator on a relation tests its key. */
type Condition<V> = unknown extends V
  ? unknown
  : [V] extends [(...args: never[]) => unknown]
    ? never
    : [V] extends [Scalar]
      ? Test<V>
      : [V] extends [PromiseLike<infer Loaded>]
        ? Condition<NonNullable<Loaded>>
        : [V] extends [readonly (infer Member)[]]
          ? [Member] extends [Scalar]
            ? Test<V>
            : Where<Member>
          : Where<V> | Test<V> | FindOperator<string> | FindOperator<number>;

/** Conditions on the properties of `T`, all of which must hold. */
type AllOf<T> = unknown extends T
  ? Readonly<Record<string, unknown>>
  : { readonly [K in keyof T]?: Condition<NonNullable<T[K]>> };

/** The `where` of TypeORM's find options: conditions that all hold, or a list of alternatives. */
export type Where<T> = AllOf<T> | readonly AllOf<T>[];
