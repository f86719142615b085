import { Inject, Injectable, Module, Scope } from '@nestjs/common';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import {
  AccessLevel,
  accessLevelsByRole,
  AccessRuleError,
  AclHelper,
  Owned,
  OwnershipModule,
} from 'nestjs-access-rules';
import { from, lastValueFrom } from 'rxjs';
import { DataSource, Entity, ManyToMany, ManyToOne, PrimaryColumn } from 'typeorm';
import { RequestBinder } from '../../libs/access-rules/src/context/request-binder.js';
import { startApp, type TestApp } from '../support/app.js';
import { openDatabase, type TestDatabase } from '../support/databases.js';
import {
  Budget,
  Contact,
  Country,
  ENTITIES,
  idsOf,
  OPTIONS,
  Organization,
  seed,
  startOwnership,
  Unit,
  User,
} from './fixture.js';

let db: TestDatabase;
beforeAll(async () => {
  db = await openDatabase('sqlite', ENTITIES);
  await seed(db.dataSource);
});
afterAll(() => db.close());

const list = async (app: TestApp, entity: any = Contact, permission?: string) =>
  idsOf(await app.acl.apply(db.dataSource.createQueryBuilder(entity, 'e'), permission).getMany());
const listAs = (app: TestApp, user: any, entity?: any, permission?: string) =>
  app.context.run(user, () => list(app, entity, permission));
const USER = { id: 2, organizationId: 1 };

async function expectRefusal(work: () => unknown, message: RegExp) {
  const failure = (async () => work())();
  await expect(failure).rejects.toThrow(AccessRuleError);
  await expect(failure).rejects.toThrow(message);
}

describe('start-up', () => {
  const { user, businessUnit } = OPTIONS;
  const BAD_OPTIONS: [object, RegExp][] = [
    [{ user: { ...user, businessUnits: 'unitz' } }, /user.businessUnits names "unitz".*of User/],
    [{ user: { ...user, organization: 'org' } }, /user.organization names "org"/],
    [{ user: { ...user, businessUnits: 'organizations' } }, /leads to Organization/],
    [{ user: { ...user, businessUnit: 'units' } }, /has no key "businessUnit"/],
    [{ user: { ...user, organization: undefined } }, /user needs the key "organization"/],
    [{ user: { ...user, entity: undefined } }, /circular import/],
    [{ user: undefined }, /user must be an object/],
    [{ businessUnit: { ...businessUnit, parent: 'prent' } }, /parent names "prent"/],
    [{ businessUnit: { ...businessUnit, organization: 'orga' } }, /names "orga"/],
    [{ businessUnit: undefined }, /both businessUnit and user.businessUnits/],
    [{ organization: { entity: class Plain {} } }, /Plain/],
    [{ organisation: {} }, /has no key "organisation"/],
    [{ accessLevels: undefined }, /accessLevels must be a class/],
    [{ accessLevels: class {} }, /has no getAccessLevel/],
  ];
  test.each(BAD_OPTIONS)('stops at bad options (%#)', async (overrides, message) => {
    await expectRefusal(() => startOwnership(db.dataSource, overrides), message);
    await expectRefusal(() => startOwnership(undefined, overrides), message);
  });

  const good = { by: 'user', owner: 'owner', organization: 'organization' };
  test.each([
    [{ owner: 'ownr' }, /@Owned\(\) on Odd: owner names "ownr"/],
    [{ organization: 'org' }, /organization names "org"/],
    [{ organization: undefined }, /needs the key "organization"/],
    [{ owner: 'unit' }, /leads to Unit. Name a relation to User/],
    [{ owner: 'watchers' }, /"watchers", whose key the row does not hold/],
  ])('stops at @Owned with %j, as does a query on another data source', async (change, message) => {
    @Owned({ ...good, ...change } as any)
    @Entity()
    class Odd {
      @PrimaryColumn() id!: number;
      @ManyToOne(() => User) owner!: User;
      @ManyToOne(() => Unit) unit!: Unit;
      @ManyToOne(() => Organization) organization!: Organization;
      @ManyToMany(() => User) watchers!: User[];
    }
    const odd = await openDatabase('sqlite', [...ENTITIES, Odd]);
    try {
      await expectRefusal(() => startOwnership(odd.dataSource), message);
      const { acl } = await startOwnership(db.dataSource);
      const builder = odd.dataSource.createQueryBuilder(Odd, 'odd');
      await expectRefusal(() => acl.apply(builder).getMany(), message);
    } finally {
      await odd.close();
    }
  });

  test('@Owned refuses what it can at once', async () => {
    const mark = (options: object) => () => Owned(options as any)(class Thing {});
    await expectRefusal(mark({ ...good, by: 'team' }), /by is "team"/);
    await expectRefusal(mark({ by: 'user' }), /owner must be a non-empty string/);
    await expectRefusal(mark({ ...good, organisation: 'x' }), /no key "organisation"/);
    await expectRefusal(() => Owned({ by: 'user', owner: 'reviewer' })(Contact), /twice/);
  });

  describe('@Owned without OwnershipModule', () => {
    const missing = /Contact is @Owned\(\), but OwnershipModule.forRoot\(\) is imported nowhere/;

    test('stops the app', () =>
      expectRefusal(() => startApp([{ provide: DataSource, useValue: db.dataSource }]), missing));

    test('is refused on a data source that Nest does not know', async () => {
      const app = await startApp([]);
      await expectRefusal(() => listAs(app, USER), missing);
      const sneaky = db.dataSource
        .createQueryBuilder(Country, 'c')
        .where('1 IN (SELECT id FROM contact)');
      await expectRefusal(() => app.acl.apply(sneaky).getMany(), missing);
      expect(await list(app, Country)).toEqual([1]);
    });
  });

  test('a query from a start-up hook is limited, or refused without the module', async () => {
    let found: unknown;
    @Module({})
    class Early {
      constructor(@Inject(AclHelper) private readonly acl: AclHelper) {}
      async onModuleInit() {
        found = await this.acl.apply(db.dataSource.createQueryBuilder(Contact, 'c')).getMany();
      }
    }
    await expectRefusal(() => startApp([], { imports: [Early] }), /imported nowhere/);
    await startApp([], { imports: [Early, OwnershipModule.forRoot(OPTIONS)] });
    expect(found).toEqual([]);
  });
});

describe('the provider', () => {
  const answering = (getAccessLevel: (...args: any[]) => unknown, options?: object) => {
    class Levels {
      getAccessLevel = getAccessLevel;
    }
    return startOwnership(db.dataSource, { accessLevels: Levels }, [], options);
  };

  test.each(['ADMIN', 'system', '', 5, 0, true, {}])('may not answer %j', async (level) => {
    for (const answer of [() => level, async () => level]) {
      const app = await answering(answer);
      await expectRefusal(
        () => listAs(app, USER),
        /VIEW of Contact, Levels gives .* no access level/,
      );
    }
  });

  test('fails the query when it fails', async () => {
    const app = await answering(() => Promise.reject(new Error('no roles today')));
    await expect(listAs(app, USER)).rejects.toThrow('no roles today');
  });

  test('is not asked about a user without an id', async () => {
    const app = await answering(() => AccessLevel.SYSTEM);
    await expectRefusal(() => listAs(app, { sub: 2 }), /user has no id/);
  });

  test('is asked once for a user, entity and permission, and again in the next run', async () => {
    const asked: string[] = [];
    const app = await answering(async (user, entity, permission) => {
      asked.push(`${user.id} ${entity.name} ${permission}`);
      return AccessLevel.BASIC;
    });
    await app.context.run(USER, async () => {
      await Promise.all([list(app), list(app), list(app, Contact, 'EDIT'), list(app, Budget)]);
      expect(await list(app)).toEqual([1021]);
    });
    expect(asked.sort()).toEqual(['2 Budget VIEW', '2 Contact EDIT', '2 Contact VIEW']);
    await listAs(app, USER);
    expect(asked.length).toBe(4);
  });

  test("does not pass one user's answer to another within a request", async () => {
    let current: any;
    const app = await answering((user) => user.level, { getUser: () => ({ ...current }) });
    const request = new ExecutionContextHost([{}]);
    request.setType('rpc');
    const work = async () => {
      const seen = [];
      for (const level of ['LOCAL', 'BASIC', 'LOCAL']) {
        current = { ...USER, level };
        seen.push(await list(app));
      }
      return seen;
    };
    const answer = app.module.get(RequestBinder).intercept(request, { handle: () => from(work()) });
    expect(await lastValueFrom(answer)).toEqual([[1021, 1031], [1021], [1021, 1031]]);
  });

  test.each([Scope.DEFAULT, Scope.REQUEST])(
    'reads ruled tables, protected or not, under the watch (scope %s)',
    async (scope) => {
      @Module({ providers: [{ provide: 'source', useValue: db.dataSource }], exports: ['source'] })
      class SourceModule {}

      @Injectable({ scope })
      class StoredLevels {
        constructor(
          @Inject('source') private readonly source: DataSource,
          @Inject(AclHelper) private readonly acl: AclHelper,
        ) {}
        async getAccessLevel({ id }: any) {
          const users = this.source.getRepository(User);
          const isKnown = await users.existsBy({ id });
          const isInUnit = await this.acl.repository(users).existsBy({ id, units: { id: 2 } });
          return isKnown && isInUnit ? AccessLevel.LOCAL : AccessLevel.BASIC;
        }
      }
      const app = await startOwnership(
        undefined,
        { accessLevels: StoredLevels, imports: [SourceModule] },
        [],
        { unprotectedQueries: 'throw' },
      );
      try {
        expect(await listAs(app, USER)).toEqual([1021, 1031]);
        expect(await listAs(app, { ...USER, id: 4 }, User)).toEqual([4]);
        const unprotected = (entity: any) =>
          app.context.run(USER, () => db.dataSource.manager.count(entity));
        await expect(unprotected(Contact)).rejects.toThrow(AccessRuleError);
        expect(await unprotected(Country)).toBe(1);
      } finally {
        await app.module.close();
      }
    },
  );
});

describe('accessLevelsByRole', () => {
  const table = {
    agent: [{ entityClass: Contact, permission: ['VIEW', 'EDIT'], level: AccessLevel.BASIC }],
    manager: [
      { entityClass: [Contact, Budget], permission: 'VIEW', level: AccessLevel.DEEP },
      { level: AccessLevel.NONE },
    ],
    lead: [{ level: AccessLevel.LOCAL }],
  };

  test.each([
    [['agent'], Contact, 'VIEW', [1021]],
    [['agent'], Contact, 'DELETE', []],
    [['agent'], Budget, 'VIEW', []],
    [['agent', 'manager', 'lead'], Contact, 'VIEW', [1021, 1031, 1041]],
    [['manager', 'agent'], Contact, 'EDIT', [1021]],
    [['lead', 'agent'], Contact, 'EDIT', [1021, 1031]],
    [['constructor', '__proto__', 'guest'], Contact, 'VIEW', []],
    [undefined, Contact, 'VIEW', []],
  ])('the highest of %j wins (%#)', async (roles, entity, permission, expected) => {
    const app = await startOwnership(db.dataSource, { accessLevels: accessLevelsByRole(table) });
    expect(await listAs(app, { ...USER, roles }, entity, permission)).toEqual(expected);
  });

  test('finds roles where it is told, and can be extended', async () => {
    class Levels extends accessLevelsByRole(table, async (user: any) => [user.role]) {}
    const app = await startOwnership(db.dataSource, { accessLevels: Levels });
    expect(await listAs(app, { ...USER, role: 'lead' })).toEqual([1021, 1031]);
    await expectRefusal(() => listAs(app, { ...USER, role: {} }), /no list of strings/);
  });

  test.each([
    [{ level: 'ALL' }, /"ALL", which is no access level/],
    [{ level: 'SYSTEM', entityClass: undefined }, /circular import/],
    [{ level: 'SYSTEM', permission: undefined }, /permission must be a non-empty string/],
    [{ level: 'SYSTEM', entity: Contact }, /no key "entity"/],
  ])('refuses a bad grant (%#)', (grant, message) =>
    expectRefusal(() => accessLevelsByRole({ odd: [grant as any] }), message),
  );
});
