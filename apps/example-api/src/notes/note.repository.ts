import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { AclHelper } from 'nestjs-access-rules';
import { Repository } from 'typeorm';
import type { PageQuery } from '../common/page.js';
import { Note } from './note.entity.js';

/** The explicit way: `apply` protects one builder, with or without `protectDataSources`. */
@Injectable()
export class NoteRepository {
  constructor(
    @InjectRepository(Note) private readonly notes: Repository<Note>,
    private readonly acl: AclHelper,
  ) {}

  list({ skip, limit }: PageQuery): Promise<[Note[], number]> {
    const builder = this.notes.createQueryBuilder('note').orderBy('note.id').skip(skip).take(limit);
    return this.acl.apply(builder).getManyAndCount();
  }
}
