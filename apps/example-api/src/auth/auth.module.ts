import { type DynamicModule, Module } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { JwtModule } from '@nestjs/jwt';
import { AuthController } from './auth.controller.js';
import { AuthService } from './auth.service.js';
import { JwtGuard } from './jwt.guard.js';

@Module({
  controllers: [AuthController],
  providers: [AuthService, { provide: APP_GUARD, useClass: JwtGuard }],
})
export class AuthModule {
  static forRoot(secret: string): DynamicModule {
    const jwt = JwtModule.register({
      secret,
      signOptions: { expiresIn: '1h' },
      verifyOptions: { algorithms: ['HS256'] },
    });
    return { module: AuthModule, imports: [jwt] };
  }
}
