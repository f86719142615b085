// Compiled and never run. Each expected error shows that a published type is not `any`.
import { type AclHelper, type Criteria, Path } from 'nestjs-access-rules';
import type { Repository } from 'typeorm';
import type { Note } from './note.entity.js';

export function publishedTypes(criteria: Criteria, acl: AclHelper, notes: Repository<Note>) {
  criteria.user?.id satisfies number | undefined;
  // @ts-expect-error The app's AccessUser has no such property.
  void criteria.user?.name;
  // @ts-expect-error Note has no such property.
  new Path<Note>('title');

  acl.apply(notes.createQueryBuilder('note')).getMany() satisfies Promise<Note[]>;
  // @ts-expect-error The builder keeps its entity's type.
  acl.apply(notes.createQueryBuilder('note')).getMany() satisfies Promise<string[]>;
  acl.repository(notes) satisfies Repository<Note>;
}
