import { type ArgumentsHost, Catch, ForbiddenException } from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { AccessDeniedError } from './access-denied.error.js';

/** Answers a denial as Nest answers any 403. Its default filter would log each one as a crash. */
@Catch(AccessDeniedError)
export class AccessDeniedFilter extends BaseExceptionFilter {
  override catch(error: AccessDeniedError, host: ArgumentsHost): void {
    if (host.getType() !== 'http') throw error;
    super.catch(new ForbiddenException(error.message), host);
  }
}
