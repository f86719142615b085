import { Controller, Get } from '@nestjs/common';
import { InjectProtectedRepository } from 'nestjs-access-rules';
import { paginate, Paginate, type Paginated, type PaginateQuery } from 'nestjs-paginate';
import { Repository } from 'typeorm';
import { Note } from './note.entity.js';

@Controller('note-pages')
export class NotePagesController {
  constructor(@InjectProtectedRepository(Note) private readonly notes: Repository<Note>) {}

  @Get()
  list(@Paginate() query: PaginateQuery): Promise<Paginated<Note>> {
    return paginate(query, this.notes, {
      sortableColumns: ['id'],
      searchableColumns: ['text'],
      filterableColumns: { language: true },
    });
  }
}
