import type { EntityManager, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import { Refund, Sale, Ticket } from '../entities.js';
import { SHARES, userOf } from '../seed.js';
import type { Filtered, Scenario } from './scenario.js';

type Select = SelectQueryBuilder<ObjectLiteral>;

const PAGE = 50;

/** Sales have a tenant rule and follow their shop. Refunds follow their sale, tickets their account. */
export function associationScenarios(): Scenario[] {
  const forShares = (
    scenario: Omit<Scenario<Select>, 'user' | 'run'>,
    shares = SHARES,
  ): Scenario<Select>[] =>
    shares.map((tenant) => ({
      ...scenario,
      variant: `one in ${tenant}`,
      skipsRowSecurity: scenario.name === 'join',
      user: () => ({ ...userOf(1), tenant }),
      run: (builder) => builder.getMany(),
    }));
  const ofTenant =
    (select: (manager: EntityManager) => Select, ...aliases: string[]): Filtered<Select> =>
    (manager, { tenant }) =>
      select(manager).where(aliases.map((alias) => `${alias}.tenant = :tenant`).join(' AND '), {
        tenant,
      });

  const sales = (manager: EntityManager): Select =>
    manager.createQueryBuilder(Sale, 'sale').orderBy('sale.id');
  const withShop = (manager: EntityManager) =>
    sales(manager).innerJoinAndSelect('sale.shop', 'shop');
  const joined = (manager: EntityManager) => withShop(manager).limit(PAGE);
  const found = (manager: EntityManager, where?: object): Select =>
    manager
      .createQueryBuilder(Sale, 'sale')
      .setFindOptions({ relations: { shop: true }, where, order: { id: 'ASC' }, take: PAGE });
  const chain = (manager: EntityManager): Select =>
    manager
      .createQueryBuilder(Refund, 'refund')
      .innerJoinAndSelect('refund.sale', 'sale')
      .innerJoinAndSelect('sale.shop', 'shop')
      .orderBy('refund.id')
      .limit(PAGE);
  const salePage = (manager: EntityManager) => sales(manager).limit(PAGE);
  const tickets = (manager: EntityManager): Select => manager.createQueryBuilder(Ticket, 'ticket');
  const ticketPage = (manager: EntityManager) => tickets(manager).orderBy('ticket.id').limit(20);

  /** The ways to ask for rows whose parent is the tenant's. */
  const following = (
    select: (manager: EntityManager) => Select,
    path: string,
    parent: string,
    own = '',
  ) => {
    const where =
      (condition: string): Filtered<Select> =>
      (manager, { tenant }) =>
        select(manager).where(own + condition, { tenant });
    const among = `${path} IN (SELECT id FROM ${parent} WHERE tenant = :tenant)`;
    const join: Filtered<Select> = (manager, user, step) =>
      where('p.tenant = :tenant')(manager, user, step).innerJoin(path, 'p');
    return {
      exists: where(
        `EXISTS (SELECT 1 FROM ${parent} p WHERE p.id = ${path} AND p.tenant = :tenant)`,
      ),
      in: where(among),
      // IS TRUE keeps the planner from making a join of it, so it hashes the ids once.
      hashed: where(`(${among}) IS TRUE`),
      join,
    };
  };
  const users = (step: number) => userOf(step % 4);

  const scenarios: Scenario<Select>[] = [
    ...forShares({
      name: 'join',
      kind: 'Association, page that joins it',
      plain: joined,
      byHand: { where: ofTenant(joined, 'sale', 'shop') },
    }),
    ...forShares({
      name: 'join',
      kind: 'Association, find with relations and take',
      plain: (manager) => found(manager),
      byHand: {
        find: (manager, { tenant }) => found(manager, { tenant, shop: { tenant } }),
        inner: ofTenant((manager) => withShop(manager).take(PAGE), 'sale', 'shop'),
      },
    }),
    ...forShares(
      {
        name: 'join',
        kind: 'Association, chain of two joins',
        plain: chain,
        byHand: { where: ofTenant(chain, 'sale', 'shop') },
      },
      [5, 100],
    ),
    ...forShares(
      {
        name: 'association',
        kind: 'Association, page with no join',
        plain: salePage,
        byHand: following(salePage, 'sale.shop', 'shop', 'sale.tenant = :tenant AND '),
      },
      [2, 20],
    ),
    {
      name: 'association',
      kind: 'Association, page with no join',
      variant: 'tickets',
      user: users,
      plain: ticketPage,
      byHand: following(ticketPage, 'ticket.account', 'account'),
      run: (builder) => builder.getMany(),
    },
    {
      name: 'association',
      kind: 'Association, count',
      skipsRowSecurity: true,
      user: users,
      plain: tickets,
      byHand: following(tickets, 'ticket.account', 'account'),
      run: (builder) => builder.getCount(),
    },
  ];
  return scenarios as Scenario[];
}
