import { Injectable, UnauthorizedException } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import { AsSystem } from 'nestjs-access-rules';
import { DataSource, type FindOptionsWhere } from 'typeorm';
import { onPrimary } from '../database/on-primary.js';
import { User } from '../directory/user.entity.js';
import { DEMO_PASSWORD } from './demo-password.js';
import type { SessionUser } from './session-user.js';

@Injectable()
export class AuthService {
  constructor(
    private readonly dataSource: DataSource,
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

  /** As system, because nobody is signed in yet. A replica might still have a revoked role. */
  @AsSystem()
  private find(where: FindOptionsWhere<User>): Promise<User | null> {
    return onPrimary(this.dataSource, (manager) => manager.findOneBy(User, where));
  }
}
