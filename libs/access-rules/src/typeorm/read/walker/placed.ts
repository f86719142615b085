import type { Compiled, CompileOptions, Protection } from '../../conditions/protection.js';

/** A table's condition, with what it was written from. */
export interface Placed {
  readonly protection: Protection;
  readonly options: CompileOptions;
  readonly condition: Compiled;
}
