import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { OramaAclModule } from 'nestjs-access-rules/orama';
import { Contact } from './contact.entity.js';
import { ContactPresenter } from './contact.presenter.js';
import { ContactsController } from './contacts.controller.js';
import { ContactsService } from './contacts.service.js';
import { OwnersService } from './owners.service.js';
import { ContactIndex } from './search/contact-index.js';
import { ContactSearchService } from './search/contact-search.service.js';

@Module({
  imports: [TypeOrmModule.forFeature([Contact]), OramaAclModule],
  controllers: [ContactsController],
  providers: [ContactIndex, ContactPresenter, ContactSearchService, ContactsService, OwnersService],
})
export class ContactsModule {}
