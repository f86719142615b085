import { Controller, Get, Query } from '@nestjs/common';
import { type Page, PageQuery } from '../common/page.js';
import type { Note } from './note.entity.js';
import { NoteRepository } from './note.repository.js';

@Controller('notes')
export class NotesController {
  constructor(private readonly notes: NoteRepository) {}

  @Get()
  async list(@Query() query: PageQuery): Promise<Page<Note>> {
    return query.toPage(await this.notes.list(query));
  }
}
