import { type CanActivate, type ExecutionContext, Injectable } from '@nestjs/common';
import type { SessionRequest } from '../auth/session-user.js';

@Injectable()
export class AdminGuard implements CanActivate {
  canActivate(context: ExecutionContext): boolean {
    const { user } = context.switchToHttp().getRequest<SessionRequest>();
    return user?.roles.includes('admin') ?? false;
  }
}
