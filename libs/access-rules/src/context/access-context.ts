import { AsyncLocalStorage } from 'node:async_hooks';
import { isPromise } from 'node:util/types';
import { Inject, Injectable, Optional } from '@nestjs/common';
import { isObservable, type Observable } from 'rxjs';
import { ACCESS_RULE_OPTIONS, type AccessRuleModuleOptions } from './access-rule.options.js';
import { AccessRuleError } from '../errors/access-rule.error.js';
import type { AccessUser } from './access-user.js';
import { systemCalls } from './as-system.decorator.js';
import { bindObservable, type Enter } from './bind-observable.js';
import { CallSite } from './call-site.js';
import { MistakeReporter } from './mistake-reporter.js';
import { type Scope, Task, type UserSource } from './scope.js';

/** Knows who is asking: the request's user, a user that you name, or the system. */
@Injectable()
export class AccessContext {
  private readonly storage = new AsyncLocalStorage<Scope>();
  private readonly anonymous?: MistakeReporter;

  /** @internal */
  constructor(
    @Optional() @Inject(ACCESS_RULE_OPTIONS) private readonly options?: AccessRuleModuleOptions,
  ) {
    const mode = options?.anonymousQueries ?? 'allow';
    if (mode !== 'allow') this.anonymous = new MistakeReporter(mode);
  }

  /** The current user. There is none as system. */
  get user(): AccessUser | undefined {
    return this.userOf(this.scope);
  }

  /** Whether this is inside `runAsSystem`. */
  get isSystem(): boolean {
    return this.scope?.isSystem ?? false;
  }

  /**
   * Runs `work`, and all that it starts, on behalf of `user`.
   *
   * @example
   * await context.run(user, () => contacts.find());
   */
  run<T>(user: AccessUser | undefined, work: () => T): T {
    assertWork(work, 'run(user, work)');
    return this.enter(nested(this.scope, settled(user ?? undefined), false), work);
  }

  /**
   * Runs `work` with no rules. A builder that was protected before stays protected.
   *
   * @example
   * await context.runAsSystem(() => contacts.count());
   */
  runAsSystem<T>(work: () => T): T {
    assertWork(work, 'runAsSystem(work)');
    return this.enter(nested(this.scope, undefined, true), work);
  }

  /**
   * Gives a function whose calls, or an observable whose emissions, run as the user of this moment,
   * whoever sets them off.
   *
   * @example
   * context.bind(changed).pipe(mergeMap((id) => notes.findOneBy({ id })));
   */
  bind<T>(observable: Observable<T>): Observable<T>;
  bind<F extends (...args: never[]) => unknown>(callback: F): F;
  bind(target: unknown): unknown {
    const { task: home, user, isSystem } = this.capture();
    const enter: Enter = (work) => {
      // A task of its own, so that a stream that stays open does not keep old answers.
      const task = new Task(home.request);
      const origin = this.scope?.origin ?? task;
      return this.enter({ task, origin, user, isSystem, ruleDepth: 0 }, work);
    };
    if (isObservable(target)) return bindObservable(target, enter);
    if (typeof target !== 'function') {
      throw new AccessRuleError('bind() takes a function or an Observable.');
    }
    return function (this: unknown, ...args: unknown[]): unknown {
      return enter(() => target.apply(this, args) as unknown);
    };
  }

  /**
   * Computes a value once for each request, or outside requests once for each `run`. A request
   * can act for several users, so what depends on the user must be kept by user.
   *
   * @example
   * const regionsByUser = context.memoize('regions', () => new Map<number, string[]>());
   */
  memoize<T>(key: unknown, compute: () => T): T {
    const scope = this.scope;
    return scope ? scope.task.memoize(key, compute) : compute();
  }

  /** @internal */
  get scope(): Scope | undefined {
    const scope = this.storage.getStore();
    const call = systemCalls.getStore();
    if (!call) return scope;
    if (!call.has(this)) call.set(this, nested(scope, undefined, true));
    return call.get(this);
  }

  /** @internal */
  enter<T>(scope: Scope, work: () => T): T {
    if (!systemCalls.getStore()) return this.storage.run(scope, work);
    return systemCalls.run(undefined, () => this.storage.run(scope, work));
  }

  /** @internal For the rest of the current async function. It must have awaited before. */
  continueIn(scope: Scope): void {
    if (systemCalls.getStore()) systemCalls.enterWith(undefined);
    this.storage.enterWith(scope);
  }

  /** @internal The scope in which rules run for the user of this moment, however much later. */
  capture(): Scope {
    const parent = this.scope;
    const task = parent?.task ?? new Task();
    const user = this.userOf(parent);
    const isChosen = !!parent && !parent.source;
    return {
      task,
      origin: parent?.origin ?? task,
      isSystem: parent?.isSystem ?? false,
      user,
      ruleDepth: (parent?.ruleDepth ?? 0) + 1,
      reportAnonymous: user || isChosen ? undefined : this.anonymous && reportTo(this.anonymous),
    };
  }

  /** @internal Whether this is the system, or a rule that is looking something up. */
  get isExempt(): boolean {
    const { scope } = this;
    return !!scope && (scope.isSystem || scope.ruleRun?.isOver === false);
  }

  private userOf(scope: Scope | undefined): AccessUser | undefined {
    if (scope && !scope.source) return scope.user;
    return settled((this.options?.getUser ?? userOfRequest)(scope?.source ?? {}) || undefined);
  }
}

function nested(parent: Scope | undefined, user: AccessUser | undefined, isSystem: boolean): Scope {
  const ruleDepth = parent?.ruleDepth ?? 0;
  // Outside a request each run starts afresh: a timer that was set inside one lives for ever.
  const isInRequest = parent?.task.request && !parent.task.isOver;
  const task = parent && (isInRequest || ruleDepth > 0) ? parent.task : new Task();
  return { task, origin: parent?.origin ?? task, isSystem, user, ruleDepth };
}

function reportTo(reporter: MistakeReporter): Scope['reportAnonymous'] {
  const site = new CallSite();
  return (entityName) =>
    reporter.report(
      `The rules for ${entityName} run for nobody: there is no user here. For login, sign-up, ` +
        'seeds and jobs use @AsSystem() or AccessContext.runAsSystem(). If nobody is meant, use ' +
        'AccessContext.run(undefined, …).',
      entityName,
      site,
    );
}

function settled(user: AccessUser | undefined): AccessUser | undefined {
  if (!isPromise(user)) return user;
  throw new AccessRuleError('The user is a promise. Await it first; in a request, in a guard.');
}

function assertWork(work: unknown, call: string): void {
  if (typeof work === 'function') return;
  throw new AccessRuleError(`${call} needs a function, such as () => contacts.find().`);
}

function userOfRequest({ request }: UserSource): AccessUser | undefined {
  return (request as { user?: AccessUser } | undefined)?.user;
}
