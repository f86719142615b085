import type { ExecutionContext } from '@nestjs/common';
import type { AccessUser } from './access-user.js';

/** Where a request's user may be found. Both are absent outside a request. */
export interface UserSource {
  /** The Express or Fastify request. */
  readonly request?: unknown;
  /** The handler's context on any transport, once the guards have passed. */
  readonly context?: ExecutionContext;
}

/** One request or job. The scopes nested in it share it. */
export class Task {
  /** The request has been answered. What it started may live on, but as jobs of their own. */
  isOver = false;

  private values?: Map<unknown, unknown>;

  /** On Fastify `request` is Node's own at first, until Fastify has wrapped it. */
  constructor(public request?: object) {}

  memoize<T>(key: unknown, compute: () => T): T {
    const values = (this.values ??= new Map());
    if (!values.has(key)) values.set(key, compute());
    return values.get(key) as T;
  }
}

/** Who is asking, at one point of a task. */
export interface Scope {
  readonly task: Task;
  /** The outermost task, in which this scope's own may be nested. */
  readonly origin: Task;
  readonly isSystem: boolean;
  /** Set where the user is looked up at each use, as guards set it late. Otherwise `user` holds. */
  readonly source?: UserSource;
  readonly user?: AccessUser;
  /** How many rules are running around this point, each waiting on a query of its own. */
  readonly ruleDepth: number;
  /** Set inside a rule. What the rule started may outlive it, and is then no look-up of its own. */
  readonly ruleRun?: { isOver: boolean };
  /** Set where nobody is asking, and the app wants to hear of it before a rule runs. */
  readonly reportAnonymous?: (entityName: string) => void;
}
