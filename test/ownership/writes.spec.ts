import { AccessDeniedError, AuthorizationChecker } from 'nestjs-access-rules';
import type { TestApp } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';
import {
  Budget,
  Contact,
  CONTACTS,
  ENTITIES,
  Note,
  Policy,
  seed,
  startOwnership,
  Unit,
} from './fixture.js';
import { expectedIds } from './oracle.js';

describe.each(DATABASES)('owned writes on %s', (name) => {
  let db: TestDatabase;
  let app: TestApp;
  beforeAll(async () => {
    db = await openDatabase(name, ENTITIES);
    await seed(db.dataSource);
    app = await startOwnership(db.dataSource);
  });
  afterAll(() => db.close());

  /** User 2, of unit 2 in organization 1. Users 3 and 4 are within reach of DEEP. */
  const as = (levels: object, work: (manager: any) => Promise<any>) =>
    app.context.run({ id: 2, organizationId: 1, levels }, () =>
      work(app.acl.manager(db.dataSource.manager)),
    );
  const stored = async (id: number, table = 'contact') => {
    const [row] = await db.dataSource.query(`SELECT * FROM ${table} WHERE id = ${id}`);
    return row && [row.ownerId, row.organizationId];
  };
  const contact = (id: number, owner: number | null, organization: number) => ({
    id,
    owner: owner && { id: owner },
    organization: { id: organization },
  });

  test.each([
    [1, 'BASIC', 2, 1, true],
    [2, 'BASIC', 3, 1, false],
    [3, 'LOCAL', 3, 1, true],
    [4, 'LOCAL', 4, 1, false],
    [5, 'DEEP', 4, 1, true],
    [6, 'DEEP', null, 1, false],
    [7, 'GLOBAL', null, 1, true],
    [8, 'GLOBAL', 2, 2, false],
    [9, 'SYSTEM', 6, 2, true],
    [10, 'NONE', 2, 1, false],
  ])('%s: CREATE at %s for user %s in organization %s', async (id, level, owner, org, allowed) => {
    const saving = as({ Contact: level }, (m) => m.save(Contact, contact(id, owner, org)));
    if (allowed) await saving;
    else await expect(saving).rejects.toThrow(AccessDeniedError);
    expect(await stored(id)).toEqual(allowed ? [owner, org] : undefined);
  });

  test.each([
    ['GLOBAL', 6, 'of another organization'],
    ['LOCAL', 10, 'a fellow member who is in no organization'],
    ['GLOBAL', 999, 'missing'],
    ['SYSTEM', 999, 'missing'],
  ])('at %s user %s, %s, cannot be made an owner', async (level, owner) => {
    const user = { id: 5, organizationId: 1, level };
    const writes = [
      (m: any) => m.save(Contact, contact(50, owner, 1)),
      (m: any) => m.insert(Note, { id: 50, ownerId: owner, organizationId: 1 }),
      (m: any) => m.upsert(Contact, contact(50, owner, 1), ['id']),
      (m: any) => m.upsert(Contact, contact(1051, owner, 1), ['id']),
      (m: any) => m.save(Contact, contact(1051, owner, 1)),
      (m: any) => m.update(Note, 1051, { ownerId: () => String(owner) }),
      (m: any) => m.createQueryBuilder().relation(Contact, 'owner').of(1051).set(owner),
    ];
    for (const write of writes) {
      const writing = app.context.run(user, () => write(app.acl.manager(db.dataSource.manager)));
      await expect(writing).rejects.toThrow(AccessDeniedError);
    }
    for (const table of ['contact', 'note']) {
      expect([await stored(50, table), await stored(1051, table)]).toEqual([undefined, [5, 1]]);
    }
  });

  test("nor can another organization's unit, but an owner who is there already may stay", async () => {
    const budget = { id: 50, unit: { id: 6 }, organization: { id: 1 } };
    await expect(as({ Budget: 'GLOBAL' }, (m) => m.save(Budget, budget))).rejects.toThrow(
      AccessDeniedError,
    );
    await as({ Contact: 'GLOBAL' }, (m) =>
      m.save(Contact, { ...contact(1061, 6, 1), title: 'Kept' }),
    );
    expect(await stored(1061)).toEqual([6, 1]);
  });

  test('presetOwner fills in what the caller leaves out, and checks what they give', async () => {
    const { acl, context } = await startOwnership(db.dataSource, { presetOwner: true });
    const manager: any = acl.manager(db.dataSource.manager);
    await context.run({ id: 2, organizationId: 1, level: 'LOCAL' }, async () => {
      await manager.save(Contact, [{ id: 60 }, { id: 61, owner: { id: 3 } }]);
      await manager.insert(Note, { id: 60 });
      await manager.insert(Budget, { id: 60, unit: { id: 2 } });
      await expect(manager.save(Contact, { id: 62, owner: { id: 4 } })).rejects.toThrow(
        AccessDeniedError,
      );
    });
    expect([
      await stored(60),
      await stored(61),
      await stored(60, 'note'),
      await stored(60, 'budget'),
    ]).toEqual([
      [2, 1],
      [3, 1],
      [2, 1],
      [undefined, 1],
    ]);
    await db.dataSource.manager.delete(Note, 60);
  });

  test('units and organizations own what is created for them', async () => {
    const budget = (id: number, unit: number) => (m: any) =>
      m.insert(Budget, { id, unit: { id: unit }, organization: { id: 1 } });
    await as({ Budget: 'DEEP' }, budget(1, 5));
    await expect(as({ Budget: 'DEEP' }, budget(2, 3))).rejects.toThrow(AccessDeniedError);
    const policy = (id: number) => (m: any) => m.insert(Policy, { id, organization: { id } });
    await as({ Policy: 'GLOBAL' }, policy(1));
    await expect(as({ Policy: 'GLOBAL' }, policy(2))).rejects.toThrow(AccessDeniedError);
    expect([await stored(2, 'budget'), await stored(2, 'policy')]).toEqual([undefined, undefined]);
  });

  test.each([
    ['a relation', Contact, (m: any, id: number) => m.update(Contact, 1021, { owner: { id } })],
    ['an id column', Note, (m: any, id: number) => m.update(Note, 1021, { ownerId: id })],
    [
      "the id column's relation",
      Note,
      (m: any, id: number) => m.createQueryBuilder().relation(Note, 'owner').of(1021).set(id),
    ],
  ])('reassigning through %s takes ASSIGN before and after', async (_, entity, assign) => {
    const table = entity.name.toLowerCase();
    const reassign = (level: string, owner: number) =>
      as({ [entity.name]: 'BASIC', [`${entity.name}.ASSIGN`]: level }, (m) => assign(m, owner));
    await expect(reassign('NONE', 3)).rejects.toThrow(AccessDeniedError);
    await expect(reassign('LOCAL', 4)).rejects.toThrow(AccessDeniedError);
    expect(await stored(1021, table)).toEqual([2, 1]);
    await reassign('DEEP', 4);
    expect(await stored(1021, table)).toEqual([4, 1]);
    await assign(db.dataSource.manager, 2);
  });

  test('only SYSTEM moves a row to another organization', async () => {
    const move = (level: string, change: object = {}) =>
      as({ Contact: level }, (m) =>
        m.update(Contact, 1071, { organization: { id: 2 }, ...change }),
      );
    await expect(move('GLOBAL')).rejects.toThrow(AccessDeniedError);
    await expect(move('GLOBAL', { owner: { id: 2 } })).rejects.toThrow(AccessDeniedError);
    expect(await stored(1071)).toEqual([7, 1]);
    await move('SYSTEM');
    expect(await stored(1071)).toEqual([7, 2]);
    await db.dataSource.manager.update(Contact, 1071, { organization: { id: 1 } });
  });

  test('a row loaded with an owner that the user cannot list is saved with all its links', async () => {
    await as({ Contact: 'DEEP', 'Contact.ASSIGN': 'NONE' }, async (manager) => {
      const relations = { owner: true, reviewer: true, organization: true };
      const loaded = await manager.findOne(Contact, { where: { id: 1041 }, relations });
      expect(loaded).toMatchObject({ owner: { id: 4 }, reviewer: null, organization: null });
      await manager.save(Object.assign(loaded, { title: 'Changed' }));
    });
    expect(await db.dataSource.query('SELECT * FROM contact WHERE id = 1041')).toEqual([
      { id: 1041, title: 'Changed', ownerId: 4, reviewerId: 6, organizationId: 1 },
    ]);
  });

  test('being let through as an owner does not make a user a valid target elsewhere', async () => {
    const review = as({ Contact: 'DEEP' }, (m) => m.update(Contact, 1041, { reviewer: { id: 4 } }));
    await expect(review).rejects.toThrow(AccessDeniedError);
  });

  test('a unit cannot be moved out of reach', async () => {
    const move = (parent: number) =>
      as({ Unit: 'DEEP', 'Unit.VIEW': 'GLOBAL' }, (m) =>
        m.update(Unit, 5, { parent: { id: parent } }),
      );
    await expect(move(3)).rejects.toThrow(AccessDeniedError);
    expect((await move(2)).affected).toBe(1);
    await move(4);
  });

  test('isGranted and a delete agree with the list', async () => {
    const expected = expectedIds('Note', { id: 2, organizationId: 1, level: 'DEEP' });
    const notes = await db.dataSource.manager.find(Note, { order: { id: 'ASC' } });
    await as({ Note: 'DEEP' }, async (manager) => {
      const grants = await app.module.get(AuthorizationChecker).grants(['DELETE'], notes);
      expect(notes.filter((_, at) => grants[at].DELETE).map(({ id }) => id)).toEqual(expected);
      const { affected } = await manager
        .createQueryBuilder()
        .delete()
        .from(Note)
        .where('1 = 1')
        .execute();
      expect(affected).toBe(expected.length);
    });
    const left = await db.dataSource.manager.find(Note);
    expect(left.length).toBe(CONTACTS.length - expected.length);
    expect(left.filter(({ id }) => expected.includes(id))).toEqual([]);
  });
});
