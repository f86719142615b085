import {
  AccessRule,
  type AccessRuleInterface,
  Association,
  type Criteria,
} from 'nestjs-access-rules';
import { Note } from '../notes/note.entity.js';

/** A note has no owner: one may do to it what one may do to its contact. */
@AccessRule({ entityClass: Note })
export class NoteRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    criteria.andExpression(new Association('contact'));
  }
}
