import type { EntityManager, SelectQueryBuilder } from 'typeorm';
import type { DatabaseKind } from '../database.js';
import { Deal } from '../entities.js';
import { countsOf, dealOf, userOf } from '../seed.js';
import { isOwnedBelow, membersBelow, ownersBelow, probingPage } from './deep-sql.js';
import type { Filtered, Scenario } from './scenario.js';

const PAGE = 20;
/** How many users at leaves take turns. */
const LEAVES = 5_000;
const OWNER = 'deal."ownerId"';

type Deals = SelectQueryBuilder<Deal>;
type Plain = Scenario<Deals>['plain'];

/**
 * The first page of a DEEP user at the tree's root, two levels below it and at a leaf, and one of
 * their rows by id.
 */
export function deepScenarios(size: number, database: DatabaseKind): Scenario[] {
  const { units } = countsOf(size);
  const isPostgres = database === 'postgres';
  const root = () => userOf(1);
  const middle = () => userOf(10);
  const leaf = (step: number) => userOf(units - (((step % LEAVES) * 7901) % (units / 2)));

  const deals = (manager: EntityManager) => manager.createQueryBuilder(Deal, 'deal');
  const page = (manager: EntityManager) => deals(manager).orderBy('deal.id').limit(PAGE);
  const byId = (idOf: (step: number) => number) => (manager: EntityManager, step: number) =>
    deals(manager).where('deal.id = :id', { id: idOf(step) });
  const anyDeal = byId((step) => ((step * 7901) % size) + 1);
  const ownDeals = Array.from({ length: LEAVES }, (_, step) => dealOf(leaf(step).id, size));
  const ownDeal = byId((step) => ownDeals[step % LEAVES]!);

  const { descending, climbing } = forms(page, isPostgres);
  const probed = `deal.id = ANY(ARRAY(${probingPage(':me', ':organizationId', PAGE)}))`;
  const probing = isPostgres && { probing: { union: filtered(page, probed) } };
  const byHand = { descending, climbing, ...probing };

  const scenarios: Omit<Scenario<Deals>, 'name' | 'run'>[] = [
    { title: 'page, root', user: root, plain: page, byHand },
    {
      title: 'page, root, climbTrees',
      user: root,
      plain: page,
      byHand: { climbing, ...probing },
      skipsRowSecurity: true,
      options: { climbTrees: true },
    },
    { title: 'page, middle', user: middle, plain: page, byHand },
    // A leaf's user has less than a page of rows, so climbing would start from every row.
    { title: 'page, leaf', user: leaf, plain: page, byHand: { descending, ...probing } },
    {
      title: 'by id, root',
      user: root,
      plain: anyDeal,
      byHand: { climbing: forms(anyDeal, isPostgres).climbing },
      skipsRowSecurity: true,
    },
    { title: 'by id, leaf', user: leaf, plain: ownDeal, byHand: forms(ownDeal, isPostgres) },
  ];
  return scenarios.map((scenario): Scenario<Deals> => ({
    ...scenario,
    name: 'deep',
    title: `DEEP ${scenario.title}`,
    run: (builder) => builder.getMany(),
  })) as Scenario[];
}

function forms(
  plain: Plain,
  isPostgres: boolean,
): Record<'descending' | 'climbing', Record<string, Filtered<Deals>>> {
  const among = (asArray: boolean) =>
    filtered(plain, `(${OWNER} = :me OR ${OWNER} IN (${membersBelow(':me', asArray)}))`);
  return {
    descending: {
      or: among(false),
      union: filtered(plain, `${OWNER} IN (${ownersBelow(':me', false)})`),
      ...(isPostgres && {
        orArray: among(true),
        array: filtered(plain, `${OWNER} = ANY(ARRAY(${ownersBelow(':me', true)}))`),
      }),
    },
    climbing: { exists: filtered(plain, isOwnedBelow(OWNER, ':me')) },
  };
}

function filtered(plain: Plain, condition: string): Filtered<Deals> {
  return (manager, { id, organizationId }, step) =>
    plain(manager, step).andWhere(`deal."organizationId" = :organizationId AND ${condition}`, {
      me: id,
      organizationId,
    });
}
