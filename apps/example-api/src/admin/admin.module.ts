import { Module } from '@nestjs/common';
import { AccessRuleModule } from 'nestjs-access-rules';
import { Contact } from '../contacts/contact.entity.js';
import { User } from '../directory/user.entity.js';
import { ExplainController } from './explain.controller.js';

@Module({
  imports: [AccessRuleModule.forFeature([Contact, User])],
  controllers: [ExplainController],
})
export class AdminModule {}
