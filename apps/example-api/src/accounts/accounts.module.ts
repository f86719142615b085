import { Module } from '@nestjs/common';
import { AccessRuleModule } from 'nestjs-access-rules';
import { Account } from './account.entity.js';
import { AccountsController } from './accounts.controller.js';

@Module({ imports: [AccessRuleModule.forFeature([Account])], controllers: [AccountsController] })
export class AccountsModule {}
