import {
  AccessRule,
  type AccessRuleInterface,
  Comparison,
  type Criteria,
  Path,
} from 'nestjs-access-rules';
import { Contact } from '../contacts/contact.entity.js';

/** `restrict` holds whatever else is granted. A write that it denies gets the message. */
@AccessRule({
  entityClass: Contact,
  message: 'A call agent works only with contacts that came from a call.',
})
export class CallAgentRule implements AccessRuleInterface {
  isApplicable(criteria: Criteria): boolean {
    return criteria.user?.roles.includes('call-agent') ?? false;
  }

  process(criteria: Criteria): void {
    criteria.restrict(new Comparison(new Path<Contact>('source'), Comparison.EQ, 'call'));
  }
}
