import { Body, Controller, Get, Post } from '@nestjs/common';
import { InjectProtectedRepository } from 'nestjs-access-rules';
import { Repository } from 'typeorm';
import { Note } from './note.entity.js';

@Controller('notes')
export class NotesController {
  constructor(@InjectProtectedRepository(Note) private readonly notes: Repository<Note>) {}

  @Get()
  async list(): Promise<number[]> {
    return (await this.notes.find({ order: { id: 'ASC' } })).map(({ id }) => id);
  }

  @Post()
  create(@Body() note: Note): Promise<Note> {
    return this.notes.save(note);
  }
}
