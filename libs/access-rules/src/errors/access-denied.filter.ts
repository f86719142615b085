import {
  type ArgumentsHost,
  Catch,
  type ExceptionFilter,
  ForbiddenException,
} from '@nestjs/common';
import { BaseExceptionFilter, type DiscoveryService, type HttpAdapterHost } from '@nestjs/core';
import { throwError } from 'rxjs';
import { AccessDeniedError } from './access-denied.error.js';

// Nest's own keys. The package that has the first need not be installed.
const IS_GATEWAY = 'websockets:is_gateway';
const FILTERS = '__exceptionFilters__';

interface Socket {
  readonly readyState?: unknown;
  send(text: string): void;
  emit(event: string, data: object): void;
}

/** Answers a denial as forbidden on each transport. Nest's default would take it for a crash. */
@Catch(AccessDeniedError)
export class AccessDeniedFilter implements ExceptionFilter {
  constructor(private readonly adapterHost?: HttpAdapterHost) {}

  catch(error: AccessDeniedError, host: ArgumentsHost): unknown {
    const type = host.getType();
    if (type === 'http') {
      const base = new BaseExceptionFilter(this.adapterHost?.httpAdapter);
      return base.catch(new ForbiddenException(error.message), host);
    }
    const data = { status: 'error', statusCode: 403, error: 'Forbidden', message: error.message };
    if (type === 'rpc') return throwError(() => data);
    if (type !== 'ws') throw error;
    const client = host.switchToWs().getClient<Socket>();
    // Of the two adapters' sockets, only that of `ws` has a state.
    if (typeof client.readyState !== 'number') return client.emit('exception', data);
    return client.send(JSON.stringify({ event: 'exception', data }));
  }
}

/** Global filters do not reach gateways, so each gets the filter as if by `@UseFilters`. */
export function answerDenialsInGateways(discovery: DiscoveryService): void {
  const gateways = discovery
    .getProviders()
    .map(({ metatype }) => metatype)
    .filter((type) => typeof type === 'function' && Reflect.getMetadata(IS_GATEWAY, type));
  for (const gateway of gateways as object[]) {
    const filters = (Reflect.getMetadata(FILTERS, gateway) ?? []) as unknown[];
    if (filters.some((filter) => filter instanceof AccessDeniedFilter)) continue;
    // Nest tries the first in the list last, so the app's own filters go before it.
    Reflect.defineMetadata(FILTERS, [new AccessDeniedFilter(), ...filters], gateway);
  }
}
