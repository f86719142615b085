import {
  AccessRule,
  type AccessRuleInterface,
  Comparison,
  type Criteria,
  Path,
} from 'nestjs-access-rules';
import { Contact } from '../contacts/contact.entity.js';

/** Whoever else sees the contact gets `null` for the value, also in a filter or a sum. */
@AccessRule({
  entityClass: Contact,
  permission: ['VIEW', 'CREATE', 'EDIT'],
  message: "Only a contact's owner, a manager or an administrator may set its deal value.",
})
export class DealValueRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    const { user } = criteria;
    // Without a user, ownership hides the whole contact.
    if (!user || user.roles.some((role) => role === 'manager' || role === 'admin')) return;
    criteria.restrictField(
      'dealValue',
      new Comparison(new Path<Contact>('owner'), Comparison.EQ, user.id),
    );
  }
}
