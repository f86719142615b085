import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Contact } from '../contacts/contact.entity.js';
import { User } from '../directory/user.entity.js';
import { ExplainController } from './explain.controller.js';

@Module({
  imports: [TypeOrmModule.forFeature([Contact, User])],
  controllers: [ExplainController],
})
export class AdminModule {}
