import {
  AccessRule,
  type AccessRuleInterface,
  Comparison,
  type Criteria,
  Path,
  Related,
} from 'nestjs-access-rules';
import { Contact } from '../contacts/contact.entity.js';

/** Widens ownership: a contact can be read, but not changed, by those it is shared with. */
@AccessRule({ entityClass: Contact, permission: 'VIEW' })
export class SharedContactRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    if (!criteria.user) return;
    const isMe = new Comparison(new Path('id'), Comparison.EQ, criteria.user.id);
    criteria.orExpression(new Related('sharedWith', isMe));
  }
}
