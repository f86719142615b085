import {
  Body,
  Controller,
  Delete,
  Get,
  HttpCode,
  Param,
  ParseBoolPipe,
  Patch,
  Post,
  Put,
  Query,
} from '@nestjs/common';
import { ApiOperation, ApiQuery } from '@nestjs/swagger';
import { CurrentUser, type SessionUser } from '../auth/session-user.js';
import { IdParam } from '../common/fields.js';
import { type Page, PageQuery } from '../common/page.js';
import {
  CreateContactDto,
  ListQuery,
  ReassignContactDto,
  SearchQuery,
  UpdateContactDto,
} from './contact.dto.js';
import type { ContactView } from './contact.presenter.js';
import { ContactsService } from './contacts.service.js';
import { type Owner, OwnersService } from './owners.service.js';
import { ContactSearchService } from './search/contact-search.service.js';

@Controller('contacts')
export class ContactsController {
  constructor(
    private readonly contacts: ContactsService,
    private readonly contactSearch: ContactSearchService,
    private readonly owners: OwnersService,
  ) {}

  @Get()
  @ApiOperation({ summary: 'The contacts that you may see, with what you may do to each' })
  list(@Query() query: ListQuery): Promise<Page<ContactView>> {
    return this.contacts.list(query);
  }

  @Get('search')
  @ApiOperation({ summary: 'Full-text search under the same rules' })
  search(@Query() query: SearchQuery): Promise<Page<ContactView>> {
    return this.contactSearch.search(query);
  }

  @Get('available-owners')
  @ApiOperation({ summary: 'The users for whom you may create a contact' })
  ownersForNew(@Query() query: PageQuery): Promise<Page<Owner>> {
    return this.owners.list(query);
  }

  @Get(':id/available-owners')
  @ApiOperation({ summary: 'The current owner, and the users to whom you may assign contacts' })
  async ownersFor(@Param() { id }: IdParam, @Query() query: PageQuery): Promise<Page<Owner>> {
    return this.owners.list(query, (await this.contacts.get(id)).owner);
  }

  @Get(':id')
  @ApiOperation({ summary: 'One contact; 404 if it is hidden or missing' })
  @ApiQuery({ name: 'details', type: Boolean, required: false })
  get(
    @Param() { id }: IdParam,
    @Query('details', new ParseBoolPipe({ optional: true })) details?: unknown,
  ): Promise<ContactView> {
    return this.contacts.get(id, details === true);
  }

  @Post()
  @ApiOperation({ summary: 'Create a contact; 403 if the rules deny it' })
  create(@Body() dto: CreateContactDto, @CurrentUser() user: SessionUser): Promise<ContactView> {
    return this.contacts.create(dto, user);
  }

  @Patch(':id')
  @ApiOperation({ summary: 'Change a contact; 403 if you may only see it' })
  update(@Param() { id }: IdParam, @Body() dto: UpdateContactDto): Promise<ContactView> {
    return this.contacts.update(id, dto);
  }

  @Put(':id/owner')
  @ApiOperation({ summary: 'Give a contact to another owner' })
  reassign(@Param() { id }: IdParam, @Body() dto: ReassignContactDto): Promise<ContactView> {
    return this.contacts.reassign(id, dto.ownerId);
  }

  @Delete(':id')
  @HttpCode(204)
  @ApiOperation({ summary: 'Delete a contact and its notes' })
  delete(@Param() { id }: IdParam): Promise<void> {
    return this.contacts.delete(id);
  }
}
