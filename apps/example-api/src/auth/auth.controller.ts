import { Body, Controller, HttpCode, Post } from '@nestjs/common';
import { ApiProperty } from '@nestjs/swagger';
import { IsLine } from '../common/fields.js';
import { AuthService } from './auth.service.js';
import { DEMO_PASSWORD } from './demo-password.js';
import { Public } from './jwt.guard.js';

class LoginDto {
  @ApiProperty({ example: 'demo-east' })
  @IsLine()
  username!: string;

  @ApiProperty({ example: DEMO_PASSWORD })
  @IsLine()
  password!: string;
}

@Controller('auth')
export class AuthController {
  constructor(private readonly auth: AuthService) {}

  @Public()
  @Post('login')
  @HttpCode(200)
  async login(@Body() { username, password }: LoginDto): Promise<{ accessToken: string }> {
    return { accessToken: await this.auth.issueToken(username, password) };
  }
}
