import { Controller, Get, Query } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { AclHelper } from 'nestjs-access-rules';
import { Repository } from 'typeorm';
import { type Page, PageQuery } from '../common/page.js';
import { Note } from './note.entity.js';

/** The other way to protect a query: a plain repository, and `apply` on its builder. */
@Controller('notes')
export class NotesController {
  constructor(
    @InjectRepository(Note) private readonly notes: Repository<Note>,
    private readonly acl: AclHelper,
  ) {}

  @Get()
  async list(@Query() query: PageQuery): Promise<Page<Note>> {
    const builder = this.notes
      .createQueryBuilder('note')
      .orderBy('note.id')
      .skip(query.skip)
      .take(query.limit);
    return query.toPage(await this.acl.apply(builder).getManyAndCount());
  }
}
