import { Injectable, UnauthorizedException } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import { InjectRepository } from '@nestjs/typeorm';
import { AccessContext } from 'nestjs-access-rules';
import { type FindOptionsWhere, Repository } from 'typeorm';
import { User } from '../directory/user.entity.js';
import { DEMO_PASSWORD } from './demo-password.js';
import type { SessionUser } from './session-user.js';

@Injectable()
export class AuthService {
  constructor(
    @InjectRepository(User) private readonly users: Repository<User>,
    private readonly context: AccessContext,
    private readonly jwt: JwtService,
  ) {}

  async issueToken(username: string, password: string): Promise<string> {
    const user = await this.find({ username });
    if (!user || password !== DEMO_PASSWORD) {
      throw new UnauthorizedException('Wrong username or password.');
    }
    return this.jwt.signAsync({ sub: String(user.id) });
  }

  /** The token holds only the id, so a change of role takes effect with the next request. */
  async userOf(token: string): Promise<SessionUser | null> {
    const claims = await this.jwt.verifyAsync<{ sub: string }>(token).catch(() => null);
    return claims && this.find({ id: Number(claims.sub) });
  }

  /** As system, because nobody is signed in yet. */
  private find(where: FindOptionsWhere<User>): Promise<User | null> {
    return this.context.runAsSystem(() => this.users.findOneBy(where));
  }
}
