import { AsyncLocalStorage } from 'node:async_hooks';
import { type ContextId, ContextIdFactory, ModuleRef } from '@nestjs/core';
import { REQUEST_CONTEXT_ID } from '@nestjs/core/router/request/request-constants.js';
import type { Task } from '../context/scope.js';
import { AccessRuleError } from '../errors/access-rule.error.js';
import type { Provider } from './provider.js';

interface Making {
  instance?: Promise<unknown>;
  isDone: boolean;
}

const beingMade = new AsyncLocalStorage<readonly Making[]>();

/** Whether a provider that is made for this task may also serve the request's handler. */
export function sharesInstances({ request }: Task): boolean {
  return !!request && REQUEST_CONTEXT_ID in request;
}

/** The instance of a request-scoped or transient provider for one request or job. */
export function resolveScoped(provider: Provider, task: Task): Promise<unknown> {
  const moduleRef = provider.host!.getProviderByKey<ModuleRef>(ModuleRef).instance;
  const contextId = contextIdOf(task, moduleRef);
  const makings = task.memoize(contextId, () => new Map<Provider, Making>());
  const outer = beingMade.getStore() ?? [];

  const known = makings.get(provider);
  if (known && !known.isDone && outer.includes(known)) {
    throw new AccessRuleError(
      'A provider that it depends on runs a protected query, which would wait for this rule for ' +
        'ever. Run that query inside AccessContext.runAsSystem.',
    );
  }
  if (known?.instance) return known.instance;

  const making: Making = { isDone: false };
  makings.set(provider, making);
  return (making.instance = beingMade
    .run([...outer, making], () => moduleRef.resolve(provider.token, contextId, { strict: true }))
    .finally(() => (making.isDone = true)));
}

// Once Nest has given the request an id, the rule shares the instances that its guards filled in.
function contextIdOf(task: Task, moduleRef: ModuleRef): ContextId {
  const request = task.request as { [REQUEST_CONTEXT_ID]?: ContextId } | undefined;
  if (!request) return task.memoize(ContextIdFactory, () => ContextIdFactory.create());
  return (
    request[REQUEST_CONTEXT_ID] ??
    task.memoize(request, () => {
      const contextId = ContextIdFactory.getByRequest(request);
      moduleRef.registerRequestByContextId(request, contextId);
      return contextId;
    })
  );
}
