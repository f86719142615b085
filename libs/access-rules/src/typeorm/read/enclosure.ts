import type { OpenBuilder } from '../internals/builder.js';
import { type Guard, guardOf } from './guard.js';

// Making SQL is synchronous, so this cannot be seen by another request.
let enclosing: OpenBuilder | undefined;

/** Runs `work`, which writes other builders' SQL into that of this protected builder. */
export function whileEnclosedBy<T>(builder: OpenBuilder, work: () => T): T {
  const outer = enclosing;
  enclosing = builder;
  try {
    return work();
  } finally {
    enclosing = outer;
  }
}

/** Whether a builder's text is going into the query that made it, which will protect it. */
export function isLeftToOuterQuery({ protections, isFragment, session }: Guard): boolean {
  if (isFragment || session) return true;
  const outer = enclosing && guardOf(enclosing).protections;
  return !!outer && protections.every((inner) => outer.includes(inner));
}

/** Gives the values of embedded SQL to the builder that is taking it in, or else to `holder`. */
export function passOn(values: Record<string, unknown>, holder: OpenBuilder): void {
  const target = enclosing ?? holder;
  for (const name in values) {
    if (!Object.hasOwn(target.expressionMap.parameters, name))
      target.setParameter(name, values[name]);
  }
}
