import type { EventEmitter } from 'node:events';
import {
  type CallHandler,
  type ExecutionContext,
  type HttpServer,
  Injectable,
  type NestInterceptor,
} from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import { finalize, type Observable } from 'rxjs';
import { AccessContext } from './access-context.js';
import { systemCalls } from './as-system.decorator.js';
import { type Scope, Task } from './scope.js';

type Hook = (request: object, response: unknown, next: () => void) => void;

interface Fastify {
  addHook(name: string, hook: Hook): void;
  use?(hook: Hook): void;
}

/**
 * Gives each request its scope: on arrival, again before the guards, and again before the handler.
 * The scope that is found there cannot be trusted. It may be that of whatever opened the socket,
 * or, after a middleware that calls back from a pooled connection, that of another request.
 */
@Injectable()
export class RequestBinder implements NestInterceptor {
  private readonly tasks = new WeakMap<object, Task>();

  constructor(
    private readonly access: AccessContext,
    config: ApplicationConfig,
  ) {
    // Added here, these come before the app's own guards. A guard cannot wrap the next, so the
    // first makes Nest await, and the second then changes a context that is this request's alone.
    // Only where needed: after an await, another guard's enterWith() no longer reaches the handler.
    config.useGlobalGuards(
      { canActivate: (context) => !this.isAstray(context) || Promise.resolve(true) },
      {
        canActivate: (context) => {
          if (this.isAstray(context)) access.continueIn(this.scopeOf(...this.callOf(context)));
          return true;
        },
      },
    );
  }

  attach(adapter: HttpServer): void {
    const hook: Hook = (request, response, next) => {
      const isNew = !this.tasks.has(request);
      const task = this.taskOf(request);
      // Fastify's reply is no emitter, but the raw response has come through here before it.
      if (isNew) (response as Partial<EventEmitter>).once?.('close', () => (task.isOver = true));
      this.access.enter(this.scopeOf(task, request), next);
    };

    // Middleware from app.use() comes before any that can be added now, but not before this.
    const server = adapter.getHttpServer() as EventEmitter | undefined;
    for (const listener of server?.listeners('request') ?? []) {
      server!.removeListener('request', listener as () => void);
      server!.on('request', (request: object, response: unknown) =>
        hook(request, response, () => void listener.call(server, request, response)),
      );
    }

    // For requests that come through another server, or through none.
    if (adapter.getType() !== 'fastify') return void adapter.use(hook);
    const fastify = adapter.getInstance() as Fastify;
    fastify.use?.(hook);
    // Fastify's middleware sees only the raw request, not the object that guards write to.
    fastify.addHook('onRequest', hook);
  }

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const [task, request] = this.callOf(context);
    const answer = this.access.enter(this.scopeOf(task, request, context), () => next.handle());
    const isOwnTask = this.tasks.has(context.getArgs());
    return isOwnTask ? answer.pipe(finalize(() => (task.isOver = true))) : answer;
  }

  private isAstray(context: ExecutionContext): boolean {
    if (systemCalls.getStore()) return true;
    const current = this.access.scope;
    const [task, request] = this.callOf(context);
    return current ? current.task !== task : request !== undefined && this.tasks.has(request);
  }

  private callOf(context: ExecutionContext): [task: Task, request: object | undefined] {
    const type = context.getType<string>();
    if (type === 'http') {
      const request = context.getArgByIndex<object>(0);
      return [this.taskOf(request), request];
    }
    const request =
      type === 'graphql' ? context.getArgByIndex<{ req?: object } | undefined>(2)?.req : undefined;
    // Over a WebSocket `req` lasts as long as the connection, too long for what a task remembers.
    const call = context.getArgs();
    let task = (request && this.tasks.get(request)) ?? this.tasks.get(call);
    if (!task) this.tasks.set(call, (task = new Task(request ?? context)));
    return [task, request];
  }

  /** Keeps what the app chose for this very request with `run` or `runAsSystem`. */
  private scopeOf(task: Task, request?: object, context?: ExecutionContext): Scope {
    const current = this.access.scope;
    if (current?.task === task && !current.source && !systemCalls.getStore()) return current;
    return { task, origin: task, source: { request, context }, isSystem: false, ruleDepth: 0 };
  }

  private taskOf(request: object): Task {
    let task = this.tasks.get(request);
    if (task) return task;
    task = this.tasks.get((request as { raw?: object }).raw ?? request) ?? new Task();
    task.request = request;
    this.tasks.set(request, task);
    return task;
  }
}
