import type { EntityManager, SelectQueryBuilder } from 'typeorm';
import type { DatabaseKind, Place } from '../database.js';
import { Deal } from '../entities.js';
import { countsOf, dealOf, quoted, userOf } from '../seed.js';
import { isOwnedBelow, isOwnedWithinLevels, ownersBelow } from './deep-sql.js';
import type { Filtered, Scenario } from './scenario.js';

const PAGE = 20;
/** How many users at leaves take turns. */
const LEAVES = 5_000;
/** The first unit at each depth above the leaves. */
const HEADS = [1, 2, 10, 74, 586, 4682];
/** Descending a subtree of more units than this is far from the fastest form, and is not tried. */
const LARGE = 5_000;
const OWNER = 'deal."ownerId"';

type Deals = SelectQueryBuilder<Deal>;
type Plain = Scenario<Deals>['plain'];
type Variant = Pick<Scenario, 'variant' | 'user'>;

/** Queries of DEEP users at each depth of the tree. */
export function deepScenarios({ size, kind: database }: Place): Scenario[] {
  const { units } = countsOf(size);
  const depths = HEADS.filter((head) => head * 8 < units).map((head, depth) => ({
    variant: depth === 0 ? 'root' : `depth ${depth}`,
    user: () => userOf(head),
    depth,
    isLarge: units / 8 ** depth > LARGE,
  }));
  const leaf = {
    variant: 'leaf',
    user: (step: number) => userOf(units - (((step % LEAVES) * 7901) % (units / 2))),
  };

  const deals = (manager: EntityManager, alias = 'deal') => manager.createQueryBuilder(Deal, alias);
  const page = (manager: EntityManager) => deals(manager).orderBy('deal.id').limit(PAGE);
  const byId =
    (idOf: (step: number) => number): Plain =>
    (manager, step) =>
      deals(manager).where('deal.id = :id', { id: idOf(step) });
  const anyDeal = byId((step) => ((step * 7901) % size) + 1);
  const ownDeals = Array.from({ length: LEAVES }, (_, step) => dealOf(leaf.user(step).id, size));
  const ownDeal = byId((step) => ownDeals[step % LEAVES]!);
  // The library takes a statement with a new alias for one that it has learnt nothing about.
  let aliases = 0;
  const newPage: Plain = (manager) => {
    const alias = `deal${aliases++}`;
    return deals(manager, alias).orderBy(`${alias}.id`).limit(PAGE);
  };

  const { climbing, descending, hashed } = formsOf(page, database);
  const pages = depths.map(({ depth, isLarge, ...who }) => ({
    ...who,
    skipsRowSecurity: isLarge,
    // From further down, a page lies so far into the table that no form which reads it in order wins.
    byHand: {
      ...(depth <= 2 && climbing),
      ...(!isLarge && descending),
      ...(!isLarge && depth <= 4 && hashed),
    },
  }));
  const common: Plain = (manager) => page(manager).where("deal.title NOT LIKE '%7'");
  const own = formsOf(ownDeal, database);
  const unlearnt = (
    kind: string,
    who: Variant,
    plain: Plain,
    run = getMany,
  ): Omit<Scenario<Deals>, 'name'> => ({
    kind: `DEEP ${kind}`,
    variant: who.variant,
    user: who.user,
    plain,
    run,
    byHand: {},
    against: { climbTrees: false },
    skipsRowSecurity: true,
  });
  const manager = depths.at(-3)!;
  const others = 'count, unindexed order, rare filter';

  const scenarios: Omit<Scenario<Deals>, 'name'>[] = [
    ...[...pages, { ...leaf, byHand: descending }].map((who) => ({
      ...who,
      kind: 'DEEP page',
      plain: page,
      run: getMany,
    })),
    ...[
      {
        ...depths[0]!,
        plain: anyDeal,
        byHand: formsOf(anyDeal, database).climbing,
        skipsRowSecurity: true,
      },
      { ...leaf, plain: ownDeal, byHand: { ...own.climbing, ...own.descending } },
    ].map((who) => ({ ...who, kind: 'DEEP lookup by id', run: getMany })),
    {
      ...depths[0]!,
      kind: 'DEEP page with a filter',
      plain: common,
      byHand: formsOf(common, database).climbing,
      run: getMany,
      skipsRowSecurity: true,
    },
    ...[...depths.slice(2, 5), leaf].map((who) => unlearnt('first page', who, newPage)),
    unlearnt(
      others,
      { ...manager, variant: 'count' },
      (from) => deals(from),
      (builder) => builder.getCount(),
    ),
    unlearnt(others, { ...manager, variant: 'order' }, (from) => page(from).orderBy('deal.title')),
    unlearnt(others, { ...manager, variant: 'filter' }, (from) =>
      page(from).where("deal.title LIKE '%77'"),
    ),
  ];
  return scenarios.map((scenario) => ({ ...scenario, name: 'deep' })) as Scenario[];
}

function getMany(builder: Deals): Promise<unknown> {
  return builder.getMany();
}

function formsOf(plain: Plain, database: DatabaseKind) {
  const filtered = (condition: string): Filtered<Deals> => {
    const sql = quoted(`deal."organizationId" = :organizationId AND ${condition}`, database);
    return (manager, { id, organizationId }, step) =>
      plain(manager, step).andWhere(sql, { me: id, organizationId });
  };
  const isPostgres = database === 'postgres';
  const owners = (asArray: boolean): string =>
    database === 'mariadb'
      ? `SELECT * FROM (${ownersBelow(':me', false)}) owners`
      : ownersBelow(':me', asArray);
  const climb =
    database === 'mariadb' ? isOwnedWithinLevels(OWNER, ':me', 6) : isOwnedBelow(OWNER, ':me');
  return {
    climbing: { climb: filtered(climb) },
    descending: {
      in: filtered(`${OWNER} IN (${owners(false)})`),
      ...(isPostgres && { array: filtered(`${OWNER} = ANY(ARRAY(${owners(true)}))`) }),
    },
    hashed: { hashed: filtered(`(${OWNER} IN (${owners(isPostgres)})) IS TRUE`) },
  };
}
