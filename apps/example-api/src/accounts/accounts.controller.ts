import { Controller, Get, Query } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Repository } from 'typeorm';
import { type Page, PageQuery } from '../common/page.js';
import { Account } from './account.entity.js';

@Controller('accounts')
export class AccountsController {
  constructor(@InjectRepository(Account) private readonly accounts: Repository<Account>) {}

  @Get()
  async list(@Query() query: PageQuery): Promise<Page<Account>> {
    return query.toPage(
      await this.accounts.findAndCount({
        order: { id: 'ASC' },
        skip: query.skip,
        take: query.limit,
      }),
    );
  }
}
