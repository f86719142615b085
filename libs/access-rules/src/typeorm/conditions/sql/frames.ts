import { AccessRuleError } from '../../../errors/access-rule.error.js';
import type { Path } from '../../../expression/path.js';
import type { Field } from './comparisons.js';
import type { Lookups, Row } from './lookups.js';

/** A row, and the aliases by which the rules know it. */
export interface Frame {
  readonly row: Row;
  readonly names: readonly string[];
  /** Inside an embedded object, what its paths start with. */
  readonly prefix?: string;
}

/** The rows that are in sight of the part of an expression that is being written. */
export class Frames {
  private stack: Frame[] = [];
  /** The outermost frame that has been read, which tells whether a subquery is correlated. */
  private outermostRead = Infinity;

  constructor(private readonly lookups: Lookups) {}

  /** Whether this row is the only one in sight. */
  isOnly(qualifier: string | undefined): boolean {
    return this.stack.length === 1 && this.stack[0]!.row.qualifier === qualifier;
  }

  /** For a criteria's expression, which sees no row but its own. */
  alone<T>(frame: Frame, write: () => T): T {
    const { stack, outermostRead } = this;
    this.stack = [frame];
    const result = write();
    this.stack = stack;
    this.outermostRead = outermostRead;
    return result;
  }

  within<T>(frames: readonly Frame[], write: () => T): T {
    this.stack.push(...frames);
    const result = write();
    this.stack.length -= frames.length;
    return result;
  }

  /** What `write` gives, and whether it read a row from outside. */
  correlation(write: () => string): [sql: string, isCorrelated: boolean] {
    const { outermostRead } = this;
    this.outermostRead = Infinity;
    const sql = write();
    const isCorrelated = this.outermostRead < this.stack.length;
    this.outermostRead = Math.min(outermostRead, this.outermostRead);
    return [sql, isCorrelated];
  }

  /** The frame that a path reads; without one, the innermost. */
  of(path?: Path): Frame {
    const alias = path?.alias;
    const { stack } = this;
    const index = alias
      ? stack.findLastIndex(({ names }) => names.includes(alias))
      : stack.length - 1;
    if (index < 0) {
      throw new AccessRuleError(
        `Path "${path!.field}" has the unknown alias "${alias}". Use criteria.alias or a Subquery's alias.`,
      );
    }
    this.outermostRead = Math.min(this.outermostRead, index);
    return stack[index]!;
  }

  /** The criteria's own row as it was, wherever in the expression that is asked for. */
  before(): Frame | undefined {
    this.outermostRead = 0;
    const row = this.lookups.before(this.stack[0]!.row);
    return row && { row, names: [] };
  }

  field(path: Path): Field {
    const { row, prefix = '' } = this.of(path);
    return this.lookups.field(row, prefix + path.field);
  }
}
