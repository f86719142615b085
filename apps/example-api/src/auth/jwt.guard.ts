import {
  type CanActivate,
  type ExecutionContext,
  Injectable,
  UnauthorizedException,
} from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { AuthService } from './auth.service.js';
import type { SessionRequest } from './session-user.js';

/** Marks a route that needs no token. */
export const Public = Reflector.createDecorator<void, true>({ transform: () => true });

/** Sets `request.user`, which is where the access rules look for the user. */
@Injectable()
export class JwtGuard implements CanActivate {
  constructor(
    private readonly auth: AuthService,
    private readonly reflector: Reflector,
  ) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    if (this.reflector.get(Public, context.getHandler())) return true;

    const request = context.switchToHttp().getRequest<SessionRequest>();
    const token = request.headers.authorization?.match(/^Bearer (\S+)$/i)?.[1];
    const user = token && (await this.auth.userOf(token));
    if (!user) throw new UnauthorizedException('Send a bearer token from POST /auth/login.');
    request.user = user;
    return true;
  }
}
