import type { Expression } from '../../../expression/expression.js';
import type { Frame, Frames } from './frames.js';
import type { Lookups } from './lookups.js';
import type { Route } from './route.js';

/** What the parts of the SQL visitor need of it. */
export interface Writer {
  readonly lookups: Lookups;
  readonly frames: Frames;
  readonly route: Route;
  /** The SQL for an expression that has further rows in sight. No expression always holds. */
  inside(frames: readonly Frame[], expression: Expression | undefined): string;
  /** The same for a condition that is tested anew for each outer row. */
  lookUp(frame: Frame, expression: Expression | undefined): string;
}
