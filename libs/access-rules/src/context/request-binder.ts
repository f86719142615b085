import {
  type CallHandler,
  type ExecutionContext,
  type HttpServer,
  Injectable,
  type NestInterceptor,
} from '@nestjs/common';
import type { Observable } from 'rxjs';
import { AccessContext } from './access-context.js';
import { Task } from './scope.js';

type Hook = (request: object, response: unknown, next: () => void) => void;

/**
 * Gives each request its scope. The server hook does so before the guards run. The interceptor
 * adds the handler's context, serves transports without HTTP, and restores a scope that a
 * callback-style middleware has lost.
 */
@Injectable()
export class RequestBinder implements NestInterceptor {
  private readonly tasks = new WeakMap<object, Task>();

  constructor(private readonly access: AccessContext) {}

  attach(server: HttpServer): void {
    const hook: Hook = (request, _response, next) => this.enter(request, undefined, next);
    if (server.getType() === 'fastify') {
      // Fastify's middleware sees only the raw request, not the object that guards write to.
      (server.getInstance() as { addHook(name: string, hook: Hook): void }).addHook(
        'onRequest',
        hook,
      );
    } else {
      server.use(hook);
    }
  }

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const request = this.requestOf(context);
    const current = this.access.scope;
    const isChosenByApp = request && current?.task.request === request && !current.source;
    return isChosenByApp ? next.handle() : this.enter(request, context, () => next.handle());
  }

  private requestOf(context: ExecutionContext): object | undefined {
    const type = context.getType<string>();
    if (type === 'http') return context.getArgByIndex<object>(0);
    if (type === 'graphql') return context.getArgByIndex<{ req?: object } | undefined>(2)?.req;
    return undefined;
  }

  // Never nested in the current scope, which may be whatever opened the socket.
  private enter<T>(
    request: object | undefined,
    context: ExecutionContext | undefined,
    work: () => T,
  ): T {
    const task = this.taskOf(request ?? context!);
    const source = { request, context };
    return this.access.enter({ task, origin: task, source, isSystem: false, ruleDepth: 0 }, work);
  }

  private taskOf(request: object): Task {
    let task = this.tasks.get(request);
    if (!task) this.tasks.set(request, (task = new Task(request)));
    return task;
  }
}
