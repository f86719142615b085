import { AccessRuleExecutor, Comparison, Criteria, Path } from 'nestjs-access-rules';
import { rule, type TestApp } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';
import {
  Budget,
  Contact,
  CONTACTS,
  Country,
  ENTITIES,
  idsOf,
  LEVELS,
  Note,
  OPTIONS,
  Organization,
  Policy,
  seed,
  startOwnership,
  Unit,
  User,
  USERS,
} from './fixture.js';
import { expectedIds } from './oracle.js';

const OWNED = [Contact, Note, Budget, Policy, User, Unit, Organization];
const ASKERS = USERS.flatMap(({ id, organizations }) =>
  (organizations.length > 0 ? organizations : [undefined]).map((organizationId) => ({
    id,
    organizationId,
  })),
);

describe.each(DATABASES)('ownership on %s', (name) => {
  let db: TestDatabase;
  let app: TestApp;
  beforeAll(async () => {
    db = await openDatabase(name, ENTITIES);
    await seed(db.dataSource);
    app = await startOwnership(db.dataSource);
  });
  afterAll(() => db.close());

  const query = (entity: any, user: any, permission?: string, options?: any, on = app) =>
    on.context.run(user, () =>
      on.acl.apply(db.dataSource.createQueryBuilder<any>(entity, 'e'), permission, options),
    );
  const ids = async (...args: Parameters<typeof query>) => idsOf(await query(...args).getMany());

  describe('levels', () => {
    test.each(LEVELS)('%s, for each user and kind of owner', async (level) => {
      for (const asker of ASKERS) {
        for (const entity of OWNED) {
          const user = { ...asker, level };
          expect([entity.name, user, await ids(entity, user)]).toEqual([
            entity.name,
            user,
            expectedIds(entity.name, user),
          ]);
        }
      }
    });

    test('DEEP, worked out by hand', async () => {
      const user = { id: '2', organizationId: '1', level: 'DEEP' };
      expect(await ids(Contact, user)).toEqual([1021, 1031, 1041]);
      expect(await ids(Budget, user)).toEqual([1021, 1041, 1051]);
      expect(await ids(Unit, { ...user, id: 8 })).toEqual([8, 9]);
    });

    test('a data source that Nest does not know is limited alike', async () => {
      const other = await startOwnership();
      for (const entity of OWNED) {
        const user = { id: 5, organizationId: 2, level: 'DEEP' };
        expect(await ids(entity, user, 'VIEW', {}, other)).toEqual(expectedIds(entity.name, user));
      }
    });

    test.each(['LOCAL', 'DEEP'])('%s with currentOrganizationOnly', async (level) => {
      const businessUnit = { ...OPTIONS.businessUnit, currentOrganizationOnly: true };
      const other = await startOwnership(db.dataSource, { businessUnit });
      for (const organizationId of [1, 2, undefined]) {
        for (const entity of OWNED) {
          const user = { id: 5, organizationId, level };
          const found = await ids(entity, user, 'VIEW', {}, other);
          expect(found).toEqual(expectedIds(entity.name, user, true));
        }
      }
    });

    test('each permission has its own level', async () => {
      const user = { id: 1, organizationId: 1, level: 'DEEP', levels: { 'Contact.EDIT': 'BASIC' } };
      expect(await ids(Contact, user, 'EDIT')).toEqual([1011]);
      expect(await ids(Contact, user)).toEqual(expectedIds('Contact', user));
    });

    test('no user or no level means no rows, and other entities stay open', async () => {
      for (const user of [undefined, { id: 1, organizationId: 1 }]) {
        for (const entity of OWNED) expect(await ids(entity, user)).toEqual([]);
        expect(await ids(Country, user)).toEqual([1]);
      }
    });

    test('a moved unit and a leaving member show in the next query of the same request', async () => {
      const { manager } = db.dataSource;
      const members = manager.createQueryBuilder().relation(User, 'units').of(3);
      await app.context.run({ id: 2, organizationId: 1, level: 'DEEP' }, async () => {
        const list = async () =>
          idsOf(await app.acl.apply(manager.createQueryBuilder(Contact, 'c')).getMany());
        expect(await list()).toEqual([1021, 1031, 1041]);
        await manager.update(Unit, 4, { parent: { id: 3 } });
        expect(await list()).toEqual([1021, 1031]);
        await members.remove(2);
        expect(await list()).toEqual([1021]);
      });
      await manager.update(Unit, 4, { parent: { id: 2 } });
      await members.add(2);
    });

    test("a subquery of the caller's is limited", async () => {
      const user = { id: 2, organizationId: 1, level: 'DEEP' };
      const row = await query(Country, user)
        .select('(SELECT COUNT(*) FROM contact)', 'n')
        .getRawOne();
      expect(Number(row.n)).toBe(3);
    });

    test('aclDisable switches it off only when it is true', async () => {
      expect(await ids(Contact, undefined, 'VIEW', { aclDisable: true })).toEqual(idsOf(CONTACTS));
      expect(await ids(Contact, undefined, 'VIEW', { aclDisable: false })).toEqual([]);
      for (const aclDisable of ['false', 0, null]) {
        await expect(ids(Contact, undefined, 'VIEW', { aclDisable })).rejects.toThrow(
          /aclDisable must be true or false/,
        );
      }
    });
  });

  describe('with a sharing rule', () => {
    let shared: TestApp;
    beforeAll(async () => {
      const Sharing = rule({ entityClass: Contact }, (criteria) =>
        criteria.orExpression(new Comparison(new Path('id'), 'IN', [1071, 1062, 1060])),
      );
      shared = await startOwnership(db.dataSource, {}, [Sharing]);
    });
    const seen = (user: any, options?: object) => ids(Contact, user, 'VIEW', options, shared);

    test('it widens a view within the organization', async () => {
      expect(await seen({ id: 2, organizationId: 1, level: 'BASIC' })).toEqual([1021, 1071]);
      expect(await seen({ id: 2, organizationId: 1, level: 'NONE' })).toEqual([1071]);
      expect(await seen({ id: 2, level: 'BASIC' })).toEqual([]);
      expect(await seen(undefined)).toEqual([]);
    });

    test.each(['GLOBAL', 'SYSTEM'])('it does not narrow %s', async (level) => {
      const user = { id: 2, organizationId: 1, level };
      expect(await seen(user)).toEqual(expectedIds('Contact', user));
    });

    test('aclDisable leaves it on', async () => {
      expect(await seen(undefined, { aclDisable: true })).toEqual([1060, 1062, 1071]);
    });
  });

  describe("a row's owner", () => {
    const user = { id: 2, organizationId: 1, levels: { Contact: 'GLOBAL', Note: 'GLOBAL' } };
    const inOrganization = CONTACTS.filter(({ organization }) => organization === 1);
    const owners = new Map(inOrganization.map(({ id, owner }) => [id, owner]));
    const ownersOf = (rows: any[], property = 'owner') =>
      new Map(rows.map((row) => [row.id, row[property]?.id ?? null]));
    const nobody = new Map(inOrganization.map(({ id }) => [id, null]));

    test.each(['join', 'query'] as const)('loads by %s, and no other user does', async (by) => {
      const load = (options?: object) =>
        query(Contact, user, 'VIEW', options)
          .setFindOptions({ relations: { owner: true, reviewer: true }, relationLoadStrategy: by })
          .getMany();
      expect(ownersOf(await load())).toEqual(owners);
      expect(ownersOf(await load(), 'reviewer')).toEqual(nobody);
      expect(ownersOf(await load({ aclCheckOwner: true }))).toEqual(nobody);
    });

    test('loads lazily through a relation that shares the owner column', async () => {
      const note = (options?: object) =>
        query(Note, user, 'VIEW', options).where('e.id = 1061').getOne();
      expect((await (await note()).owner).id).toBe(6);
      expect(await (await note({ aclCheckOwner: true })).owner).toBeNull();
    });

    test('may be a unit or an organization', async () => {
      const asker = { ...user, levels: { Budget: 'LOCAL', Policy: 'GLOBAL' } };
      const budgets = query(Budget, asker).leftJoinAndSelect('e.unit', 'u');
      expect(await budgets.leftJoinAndSelect('e.organization', 'o').getMany()).toEqual([
        { id: 1021, unit: { id: 2 }, organization: null },
      ]);
      expect(await query(Policy, asker).leftJoinAndSelect('e.organization', 'o').getMany()).toEqual(
        [{ id: 1001, organization: { id: 1 } }],
      );
    });

    test('opens no other row', async () => {
      const one = () => query(Contact, user).where('e.id = 1051');
      const joined = async (builder: any) =>
        (await builder.select('u.id', 'id').getRawMany()).map(({ id }: any) => id);
      expect(await joined(one().leftJoin('e.owner', 'u', 'u.id = 1 OR 1 = 1'))).toEqual([5]);
      expect(await joined(one().leftJoin(User, 'u', 'u.id = e.owner'))).toEqual([null]);
      expect(await joined(one().leftJoin('e.owner', 'o').leftJoin('o.units', 'u'))).toEqual([null]);
      const back = one().leftJoin('e.owner', 'o').leftJoin('o.contacts', 'u');
      expect(await joined(back)).toEqual([1051]);
      const inSubquery = one().leftJoin('e.owner', 'u').andWhere('5 IN (SELECT id FROM app_user)');
      expect(await joined(inSubquery)).toEqual([]);
    });

    test('stays hidden with its row', async () => {
      const asker = { ...user, levels: { Contact: 'BASIC' } };
      const rows = await query(Country, asker)
        .leftJoin(Contact, 'c', '1 = 1')
        .leftJoin('c.owner', 'u')
        .select('u.id', 'id')
        .getRawMany();
      expect(rows).toEqual([{ id: 2 }]);
    });

    test('cannot be claimed by a root query', async () => {
      const claim = { aclParentClass: Contact, aclParentField: 'owner' };
      expect(await ids(User, user, 'VIEW', claim)).toEqual([]);
      const criteria = new Criteria('search', User, 'u')
        .setOption('aclParentClass', Contact)
        .setOption('aclParentField', 'owner');
      await app.context.run(user, () => app.module.get(AccessRuleExecutor).process(criteria));
      expect(criteria.expression).toMatchObject({ expressions: [{ kind: 'AccessDenied' }, {}] });
    });
  });

  describe('available owners', () => {
    const offer = (target: any, more: object = {}) => ({
      aclDisable: true,
      availableOwnerEnable: true,
      availableOwnerTargetEntityClass: target,
      ...more,
    });
    const PAIRS = [
      [User, Contact],
      [Unit, Budget],
      [Organization, Policy],
    ];

    test.each(LEVELS)("follow the target's level %s", async (level) => {
      for (const [index, asker] of ASKERS.entries()) {
        const permission = index % 2 ? 'CREATE' : 'ASSIGN';
        for (const [owners, target] of PAIRS) {
          const user = {
            ...asker,
            level: 'SYSTEM',
            levels: { [`${target.name}.${permission}`]: level },
          };
          expect(await ids(owners, user, permission, offer(target))).toEqual(
            expectedIds(owners.name, { ...asker, level }),
          );
        }
      }
    });

    test('include the current owner, within the organization', async () => {
      const offered = (level: string, availableOwnerCurrentOwner: unknown) =>
        ids(
          User,
          { id: 2, organizationId: 1, level },
          'ASSIGN',
          offer(Contact, { availableOwnerCurrentOwner }),
        );
      expect(await offered('BASIC', 7)).toEqual([2, 7]);
      expect(await offered('NONE', '7')).toEqual([7]);
      expect(await offered('BASIC', 6)).toEqual([2]);
      expect(await offered('BASIC', null)).toEqual([2]);
    });

    test('are nobody without a user, or of a kind that cannot own the target', async () => {
      const options = offer(Contact, { availableOwnerCurrentOwner: 1 });
      expect(await ids(User, undefined, 'ASSIGN', options)).toEqual([]);
      expect(await ids(Unit, { id: 1, level: 'SYSTEM' }, 'ASSIGN', options)).toEqual([]);
    });

    test('also obey the level on users unless aclDisable is set', async () => {
      const user = { id: 2, organizationId: 1, levels: { Contact: 'DEEP', User: 'LOCAL' } };
      expect(await ids(User, user, 'ASSIGN', offer(Contact))).toEqual([2, 3, 4]);
      expect(await ids(User, user, 'ASSIGN', offer(Contact, { aclDisable: false }))).toEqual([
        2, 3,
      ]);
    });

    test('are limited only when enabled, under CREATE or ASSIGN, at the root', async () => {
      const user = { id: 2, organizationId: 1, level: 'BASIC' };
      const disabled = offer(Contact, { availableOwnerEnable: false });
      expect(await ids(User, user, 'ASSIGN', disabled)).toEqual(idsOf(USERS));
      expect(await ids(User, user, 'VIEW', offer(Contact))).toEqual(idsOf(USERS));
      const withUnits = query(User, user, 'ASSIGN', offer(Contact)).leftJoinAndSelect(
        'e.units',
        'u',
      );
      expect(await withUnits.getMany()).toEqual([{ id: 2, units: [{ id: 2 }] }]);
    });

    test('need a target that has an owner', async () => {
      const user = { id: 2, organizationId: 1, level: 'SYSTEM' };
      await expect(ids(User, user, 'ASSIGN', offer(undefined))).rejects.toThrow(
        /availableOwnerTargetEntityClass needs an entity class/,
      );
      await expect(ids(User, user, 'ASSIGN', offer(Country))).rejects.toThrow(
        /Country, which has no owner/,
      );
    });
  });
});
