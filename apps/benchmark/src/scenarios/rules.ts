import type { EntityManager, SelectQueryBuilder, UpdateQueryBuilder } from 'typeorm';
import { Account, Contact } from '../entities.js';
import type { Place } from '../database.js';
import { countsOf, quoted, userOf } from '../seed.js';
import type { Scenario } from './scenario.js';

const PAGE = 20;

/** Queries under a tenant rule on accounts and contacts. */
export function ruleScenarios({ size, kind }: Place): Scenario[] {
  const { rows } = countsOf(size);
  // A contact of the user's tenant, spread over the table. Every tenth is another tenant's.
  const idOf = (step: number) => (step * 7901 + (step % 10 === 3 ? 1 : 0)) % rows || rows;
  const contacts = (manager: EntityManager) => manager.createQueryBuilder(Contact, 'contact');
  const accounts = (manager: EntityManager) =>
    manager.createQueryBuilder(Account, 'account').orderBy('account.id').limit(PAGE);
  const page = (manager: EntityManager, account?: string, referrer?: string) =>
    contacts(manager)
      .leftJoinAndSelect('contact.account', 'account', account)
      .leftJoinAndSelect('contact.referrer', 'referrer', referrer)
      .orderBy('contact.id')
      .take(PAGE);
  const rename = (manager: EntityManager, step: number) =>
    manager
      .createQueryBuilder()
      .update(Contact)
      .set({ name: `Renamed ${step}` });
  const hasContact = quoted('SELECT 1 FROM contact c WHERE c."accountId" = account.id', kind);

  const lookup: Scenario<SelectQueryBuilder<Contact>> = {
    name: 'lookup',
    kind: 'Lookup by id',
    isAlsoCold: true,
    user: userOf,
    plain: (manager, step) => contacts(manager).where('contact.id = :id', { id: idOf(step) }),
    byHand: {
      where: (manager, { tenant }, step) =>
        contacts(manager).where('contact.id = :id AND contact.tenant = :tenant', {
          id: idOf(step),
          tenant,
        }),
    },
    run: (builder) => builder.getOne(),
  };

  const onDataSource: Scenario<SelectQueryBuilder<Contact>> = {
    ...lookup,
    kind: 'Lookup by id, protected data source',
    protection: 'data source',
  };

  const [first, second] = kind === 'postgres' ? ['$1', '$2'] : ['?', '?'];
  const byId = `SELECT id, name FROM contact WHERE id = ${first}`;
  const raw: Scenario<Promise<unknown>> = {
    name: 'lookup',
    kind: 'Lookup by id, raw SQL',
    protection: 'data source',
    user: userOf,
    plain: (manager, step) => manager.query(byId, [idOf(step)]),
    byHand: {
      where: (manager, { tenant }, step) =>
        manager.query(`${byId} AND tenant = ${second}`, [idOf(step), tenant]),
    },
    run: (found) => found,
  };

  const joins: Scenario<SelectQueryBuilder<Contact>> = {
    name: 'page',
    kind: 'Page with two joins',
    isAlsoCold: true,
    user: userOf,
    plain: (manager) => page(manager),
    byHand: {
      on: (manager, { tenant }) =>
        page(manager, 'account.tenant = :tenant', 'referrer.tenant = :tenant').where(
          'contact.tenant = :tenant',
          { tenant },
        ),
    },
    run: (builder) => builder.getMany(),
  };

  const count: Scenario<SelectQueryBuilder<Contact>> = {
    name: 'count',
    kind: 'Count',
    user: userOf,
    plain: contacts,
    byHand: {
      where: (manager, { tenant }) =>
        contacts(manager).where('contact.tenant = :tenant', { tenant }),
    },
    run: (builder) => builder.getCount(),
  };

  const subquery: Scenario<SelectQueryBuilder<Account>> = {
    name: 'subquery',
    kind: 'Subquery',
    user: userOf,
    plain: (manager) => accounts(manager).where(`EXISTS (${hasContact})`),
    byHand: {
      where: (manager, { tenant }) =>
        accounts(manager).where(
          `account.tenant = :tenant AND EXISTS (${hasContact} AND c.tenant = :tenant)`,
          { tenant },
        ),
    },
    run: (builder) => builder.getMany(),
  };

  const update: Scenario<UpdateQueryBuilder<Contact>> = {
    name: 'update',
    kind: 'Checked update',
    user: userOf,
    plain: (manager, step) => rename(manager, step).where('id = :id', { id: idOf(step) }),
    byHand: {
      where: (manager, { tenant }, step) =>
        rename(manager, step).where('id = :id AND tenant = :tenant', { id: idOf(step), tenant }),
    },
    run: async (builder) => (await builder.execute()).affected,
  };

  return [lookup, onDataSource, raw, joins, count, subquery, update] as unknown as Scenario[];
}
