import { isDeepStrictEqual } from 'node:util';
import type { Bind } from '../../sql/bind.js';
import { NONCE } from '../../sql/scanner/marks.js';

/** Gives the next parameter name. No caller's name is like it. */
export type Namer = () => string;

const STEM = `acl${NONCE.slice(0, 6)}`;

export const PARAMETER_PREFIX = `${STEM}_`;

let issued = 0;

/**
 * Names that are never used twice, for SQL that may meet other protected SQL in one statement:
 * TypeORM keeps the last value of a name without a word. The dot makes one that was left unfilled
 * a syntax error on SQLite, which would else give it the next value.
 */
export const lastingName: Namer = () => `${PARAMETER_PREFIX}${(issued++).toString(36)}.value`;

/** Names that count from 0. They recur, which makes them far cheaper as the keys of an object. */
function series(letter: string): () => Namer {
  const common = Array.from({ length: 64 }, (_, index) => `${STEM}${letter}${index}`);
  return () => {
    let next = 0;
    return () => common[next++] ?? `${STEM}${letter}${next}`;
  };
}

/** For the conditions of one protection, in SQL that goes straight to the driver. */
export const ruleNames = series('r');

/** For the keys of a page. */
export const pageNames = series('p');

const ownNames = series('s');

/** Bound values. By default, those that the library adds to one statement of its own. */
export class Parameters {
  private readonly names: string[] = [];
  readonly values: unknown[] = [];

  // No arrow: V8 puts a function that is assigned to a property among its long-lived objects, and
  // all that it refers to then waits for a full collection.
  readonly bind: Bind = this.add.bind(this);

  constructor(private readonly nextName: Namer = ownNames()) {}

  copyTo(target: Record<string, unknown>): Record<string, unknown> {
    const { names, values } = this;
    for (let index = 0; index < names.length; index++) target[names[index]!] = values[index];
    return target;
  }

  /** Empty parameters that will give out the names of these, in the same order. */
  replay(): Parameters {
    let next = 0;
    return new Parameters(() => this.names[next++] ?? '');
  }

  hasSameValues({ values }: Parameters): boolean {
    return (
      values.length === this.values.length &&
      values.every(
        (value, index) =>
          value === this.values[index] || isDeepStrictEqual(value, this.values[index]),
      )
    );
  }

  private add(value: unknown): string {
    const name = this.nextName();
    this.names.push(name);
    this.values.push(value);
    return `:${name}`;
  }
}
