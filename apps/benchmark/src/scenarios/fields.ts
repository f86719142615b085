import type { EntityManager, SelectQueryBuilder } from 'typeorm';
import type { Place } from '../database.js';
import { Contact } from '../entities.js';
import { countsOf, userOf } from '../seed.js';
import type { Scenario } from './scenario.js';

type Contacts = SelectQueryBuilder<Contact>;

const OWN = 'contact.tenant = :tenant';
const NAME = 'CASE WHEN contact.account <= :lastAccount THEN contact.name END';

/** Under a rule that hides the names of some contacts, beside the tenant rule. */
export function fieldScenarios({ size }: Place): Scenario[] {
  const lastAccount = countsOf(size).accounts / 200;
  const contacts = (manager: EntityManager) => manager.createQueryBuilder(Contact, 'contact');
  const page = (manager: EntityManager) => contacts(manager).orderBy('contact.id').limit(50);
  const others = (manager: EntityManager) => page(manager).select(['contact.id', 'contact.tenant']);

  const scenarios: Pick<Scenario<Contacts>, 'kind' | 'plain' | 'byHand' | 'run'>[] = [
    {
      kind: 'Restricted field, not read',
      plain: others,
      byHand: { where: (manager, { tenant }) => others(manager).where(OWN, { tenant }) },
      run: (builder) => builder.getMany(),
    },
    {
      kind: 'Restricted field, in a page',
      plain: (manager) => others(manager).addSelect('contact.name'),
      byHand: {
        case: (manager, { tenant }) =>
          others(manager).addSelect(NAME, 'contact_name').where(OWN, { tenant, lastAccount }),
      },
      run: (builder) => builder.getRawMany(),
    },
    {
      kind: 'Restricted field, in a filter',
      plain: (manager) => contacts(manager).where("contact.name LIKE 'C%'"),
      byHand: {
        case: (manager, { tenant }) =>
          contacts(manager).where(`${OWN} AND ${NAME} LIKE 'C%'`, { tenant, lastAccount }),
      },
      run: (builder) => builder.getCount(),
    },
  ];
  return scenarios.map((scenario): Scenario<Contacts> => ({
    ...scenario,
    name: 'fields',
    protection: 'fields',
    skipsRowSecurity: true,
    user: (step) => ({ ...userOf(step), lastAccount }),
  })) as Scenario[];
}
