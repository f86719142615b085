import type { Expression } from '../expression/expression.js';

/** The rule whose turn it is. */
export interface Author {
  readonly name: string;
  /** What a client is told when this rule denies a write. */
  readonly message?: string;
}

export type CriteriaMethod =
  | 'andExpression'
  | 'orExpression'
  | 'setExpression'
  | 'restrict'
  | 'requireBefore'
  | 'requireAfter'
  | 'restrictField';

/** One condition that a rule gave to a criteria. */
export interface Contribution {
  readonly method: CriteriaMethod;
  readonly expression: Expression;
  readonly author: Author | undefined;
  /** Of `restrictField`. */
  readonly field?: string;
}

export interface Preset {
  readonly field: string;
  readonly value: unknown;
  readonly author: Author | undefined;
}

/** Leaves out what a `setExpression` replaced. */
export function inForce<T extends Pick<Contribution, 'method'>>(all: readonly T[]): T[] {
  const start = all.findLastIndex(({ method }) => method === 'setExpression');
  return all.filter(({ method }, index) => index >= start || !method.endsWith('Expression'));
}

/** Of those in force, the ones that a row fails and that no later `orExpression` makes up for. */
export function blamed<T extends Pick<Contribution, 'method'>>(
  all: readonly T[],
  holds: (contribution: T) => boolean,
): T[] {
  const failing = new Set<T>();
  let isEmpty = true;
  for (const one of all) {
    if (!one.method.endsWith('Expression')) continue;
    const isAlternative = one.method === 'orExpression' && !isEmpty;
    if (holds(one) && isAlternative) failing.clear();
    if (!holds(one) && (!isAlternative || failing.size > 0)) failing.add(one);
    isEmpty = false;
  }
  return all.filter((one) => (one.method.endsWith('Expression') ? failing.has(one) : !holds(one)));
}
