import { Column, Entity, PrimaryColumn } from 'typeorm';
import {
  AccessDenied,
  AccessRule,
  type AccessRuleInterface,
  Comparison,
  type Criteria,
  Path,
} from 'nestjs-access-rules';
import { type DatabaseName, openDatabase } from '../support/databases.js';

@Entity()
export class Note {
  @PrimaryColumn() id!: number;
  @Column() ownerId!: number;
}

@AccessRule({ entityClass: Note })
export class OwnNotesRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    const user = criteria.user as { id: unknown } | undefined;
    criteria.andExpression(
      user ? new Comparison(new Path('ownerId'), '=', user.id) : new AccessDenied(),
    );
  }
}

/** The users are 1 to 200. */
export const USERS = Array.from({ length: 200 }, (_, index) => index + 1);

export const notesOf = (user: number) => [user, user + 1000];

export const idsOf = (notes: Note[]) => notes.map(({ id }) => id).sort((a, b) => a - b);

export async function openNotes(name: DatabaseName = 'sqlite') {
  const database = await openDatabase(name, [Note]);
  const notes = USERS.flatMap((ownerId) => notesOf(ownerId).map((id) => ({ id, ownerId })));
  await database.dataSource.manager.insert(Note, notes);
  return database;
}
