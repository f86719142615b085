import { createParamDecorator } from '@nestjs/common';
import type { Request } from 'express';
import type { User } from '../directory/user.entity.js';

export type SessionUser = Pick<User, 'id' | 'organizationId' | 'roles'>;

export type SessionRequest = Request & { user?: SessionUser };

// This types `criteria.user` in every rule.
declare module 'nestjs-access-rules' {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- merges into the library's
  interface AccessUser extends SessionUser {}
}

export const CurrentUser = createParamDecorator(
  (_, context) => context.switchToHttp().getRequest<SessionRequest>().user,
);
