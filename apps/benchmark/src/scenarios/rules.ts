import type { EntityManager, SelectQueryBuilder, UpdateQueryBuilder } from 'typeorm';
import { Account, Contact, Ticket } from '../entities.js';
import { userOf } from '../seed.js';
import type { Scenario } from './scenario.js';

const PAGE = 20;

/** Queries under a tenant rule on accounts and contacts, and an `Association` on tickets. */
export function ruleScenarios(size: number): Scenario[] {
  // A contact of the user's tenant, spread over the table. Every tenth is another tenant's.
  const idOf = (step: number) => (step * 7901 + (step % 10 === 3 ? 1 : 0)) % size || size;
  const contacts = (manager: EntityManager) => manager.createQueryBuilder(Contact, 'contact');
  const tickets = (manager: EntityManager) =>
    manager.createQueryBuilder(Ticket, 'ticket').orderBy('ticket.id').limit(PAGE);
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
  const hasContact = 'SELECT 1 FROM contact c WHERE c."accountId" = account.id';

  const lookup: Scenario<SelectQueryBuilder<Contact>> = {
    name: 'lookup',
    title: 'Lookup by id',
    user: userOf,
    plain: (manager, step) => contacts(manager).where('contact.id = :id', { id: idOf(step) }),
    byHand: {
      hand: {
        where: (manager, { tenant }, step) =>
          contacts(manager).where('contact.id = :id AND contact.tenant = :tenant', {
            id: idOf(step),
            tenant,
          }),
      },
    },
    run: (builder) => builder.getOne(),
  };

  const joins: Scenario<SelectQueryBuilder<Contact>> = {
    name: 'page',
    title: 'Page with two joins',
    user: userOf,
    plain: (manager) => page(manager),
    byHand: {
      hand: {
        on: (manager, { tenant }) =>
          page(manager, 'account.tenant = :tenant', 'referrer.tenant = :tenant').where(
            'contact.tenant = :tenant',
            { tenant },
          ),
      },
    },
    run: (builder) => builder.getMany(),
  };

  const count: Scenario<SelectQueryBuilder<Contact>> = {
    name: 'count',
    title: 'Count',
    user: userOf,
    plain: contacts,
    byHand: {
      hand: {
        where: (manager, { tenant }) =>
          contacts(manager).where('contact.tenant = :tenant', { tenant }),
      },
    },
    run: (builder) => builder.getCount(),
  };

  const association: Scenario<SelectQueryBuilder<Ticket>> = {
    name: 'association',
    title: 'Association',
    user: userOf,
    plain: tickets,
    byHand: {
      hand: {
        exists: (manager, { tenant }) =>
          tickets(manager).where(
            'EXISTS (SELECT 1 FROM account a WHERE a.id = ticket.account AND a.tenant = :tenant)',
            { tenant },
          ),
        in: (manager, { tenant }) =>
          tickets(manager).where(
            'ticket.account IN (SELECT id FROM account WHERE tenant = :tenant)',
            { tenant },
          ),
        join: (manager, { tenant }) =>
          tickets(manager).innerJoin('ticket.account', 'a', 'a.tenant = :tenant', { tenant }),
      },
    },
    run: (builder) => builder.getMany(),
  };

  const hashed: Scenario<SelectQueryBuilder<Ticket>> = {
    ...association,
    title: 'Association, forced hash',
    byHand: {
      hand: {
        // IS TRUE keeps PostgreSQL from making a join of it, so it hashes the ids once.
        hashed: (manager, { tenant }) =>
          tickets(manager).where(
            '(ticket.account IN (SELECT id FROM account WHERE tenant = :tenant)) IS TRUE',
            { tenant },
          ),
      },
    },
  };

  const subquery: Scenario<SelectQueryBuilder<Account>> = {
    name: 'subquery',
    title: 'Subquery',
    user: userOf,
    plain: (manager) => accounts(manager).where(`EXISTS (${hasContact})`),
    byHand: {
      hand: {
        where: (manager, { tenant }) =>
          accounts(manager).where(
            `account.tenant = :tenant AND EXISTS (${hasContact} AND c.tenant = :tenant)`,
            { tenant },
          ),
      },
    },
    run: (builder) => builder.getMany(),
  };

  const update: Scenario<UpdateQueryBuilder<Contact>> = {
    name: 'update',
    title: 'Checked update',
    user: userOf,
    plain: (manager, step) => rename(manager, step).where('id = :id', { id: idOf(step) }),
    byHand: {
      hand: {
        where: (manager, { tenant }, step) =>
          rename(manager, step).where('id = :id AND tenant = :tenant', { id: idOf(step), tenant }),
      },
    },
    run: async (builder) => (await builder.execute()).affected,
  };

  return [lookup, joins, count, association, hashed, subquery, update] as Scenario[];
}
