import {
  AccessRule,
  type AccessRuleInterface,
  Comparison,
  type Criteria,
  Path,
} from 'nestjs-access-rules';
import { Contact } from '../contacts/contact.entity.js';

/** A call agent works only with contacts that came from a call, whatever else is granted. */
@AccessRule({ entityClass: Contact })
export class CallAgentRule implements AccessRuleInterface {
  isApplicable(criteria: Criteria): boolean {
    return criteria.user?.roles.includes('call-agent') ?? false;
  }

  process(criteria: Criteria): void {
    criteria.restrict(new Comparison(new Path<Contact>('source'), Comparison.EQ, 'call'));
  }
}
