import type { EntityManager, SelectQueryBuilder } from 'typeorm';
import type { DatabaseKind } from '../database.js';
import { Deal } from '../entities.js';
import { countsOf, userOf } from '../seed.js';
import { isOwnedBelow, membersBelow, ownersBelow, probingPage } from './deep-sql.js';
import type { Filtered, Scenario } from './scenario.js';

const PAGE = 20;
const OWNER = 'deal."ownerId"';

type Deals = SelectQueryBuilder<Deal>;

/** The first page of a DEEP user at the tree's root, two levels below it, and at a leaf. */
export function deepScenarios(size: number, database: DatabaseKind): Scenario[] {
  const { units } = countsOf(size);
  const isPostgres = database === 'postgres';
  const deals = (manager: EntityManager) =>
    manager.createQueryBuilder(Deal, 'deal').orderBy('deal.id').limit(PAGE);
  const filtered =
    (condition: string): Filtered<Deals> =>
    (manager, { id, organizationId }) =>
      deals(manager).where(`deal."organizationId" = :organizationId AND ${condition}`, {
        me: id,
        organizationId,
      });

  const descending = {
    or: filtered(`(${OWNER} = :me OR ${OWNER} IN (${membersBelow(':me', false)}))`),
    union: filtered(`${OWNER} IN (${ownersBelow(':me', false)})`),
    ...(isPostgres && {
      orArray: filtered(`(${OWNER} = :me OR ${OWNER} IN (${membersBelow(':me', true)}))`),
      array: filtered(`${OWNER} = ANY(ARRAY(${ownersBelow(':me', true)}))`),
    }),
  };
  const climbing = { exists: filtered(isOwnedBelow(OWNER, ':me')) };
  const probing = {
    union: filtered(`deal.id = ANY(ARRAY(${probingPage(':me', ':organizationId', PAGE)}))`),
  };

  const positions = {
    root: () => 1,
    middle: () => 10,
    leaf: (step: number) => units - ((step * 7901) % (units / 2)),
  };
  return Object.entries(positions).map(([position, idOf]): Scenario<Deals> => ({
    name: 'deep',
    title: `DEEP, ${position}`,
    user: (step) => userOf(idOf(step)),
    plain: deals,
    byHand: {
      descending,
      // A leaf's user has less than a page of rows, so this would climb from every row.
      ...(position !== 'leaf' && { climbing }),
      ...(isPostgres && { probing }),
    },
    run: (builder) => builder.getMany(),
  })) as Scenario[];
}
