import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Account } from './account.entity.js';
import { AccountsController } from './accounts.controller.js';

@Module({ imports: [TypeOrmModule.forFeature([Account])], controllers: [AccountsController] })
export class AccountsModule {}
