import { fileURLToPath } from 'node:url';
import { jest } from '@jest/globals';
import { Logger, Scope } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { getDataSourceToken, TypeOrmModule } from '@nestjs/typeorm';
import {
  AccessDenied,
  AccessGranted,
  AccessRuleError,
  AccessRuleModule,
  type AccessRuleModuleOptions,
  Comparison,
  Path,
} from 'nestjs-access-rules';
import { DataSource, EntitySchema, type Repository, ViewColumn, ViewEntity } from 'typeorm';
import { rule, startApp } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { ClsModule } from './support/cls.js';
import { ENTITIES, Label, Log, Note, ownTenant, useOffice } from './support/office.js';

const FILE = fileURLToPath(import.meta.url).replace(/\.\w+$/, '');

let warnings: string[];
let warn: { mockRestore(): void };
beforeEach(() => {
  warnings = [];
  warn = jest
    .spyOn(Logger.prototype, 'warn')
    .mockImplementation((text) => void warnings.push(text));
});
afterEach(() => warn.mockRestore());

const database = (name?: string, entities: any[] = ENTITIES) =>
  TypeOrmModule.forRoot({ name, type: 'sqljs', entities, synchronize: true });
const noteRule = () => rule({ entityClass: Note }, ownTenant);
const isProtected = (source: DataSource) =>
  source.query('DELETE FROM note').then(
    () => false,
    (error: Error) => error instanceof AccessRuleError,
  );

describe('protectDataSources', () => {
  test.each<[AccessRuleModuleOptions['protectDataSources'], boolean[]]>([
    [true, [true, true]],
    [['archive'], [false, true]],
    [['default'], [true, false]],
    [false, [false, false]],
  ])('%j picks the data sources, before any hook has run', async (protectDataSources, expected) => {
    const module = await Test.createTestingModule({
      imports: [
        AccessRuleModule.forRootAsync({ useFactory: () => ({ protectDataSources }) }),
        database(),
        database('archive'),
      ],
      providers: [noteRule()],
    }).compile();
    const sources = ['default', 'archive'].map((name) => module.get(getDataSourceToken(name)));
    expect(await Promise.all(sources.map(isProtected))).toEqual(expected);
    await module.close();
  });

  test('a name that no data source has, and other bad values, are refused', async () => {
    await expect(startApp([], { options: { protectDataSources: ['archiv'] } })).rejects.toThrow(
      /names "archiv"/,
    );
    for (const options of [
      { protectDataSources: 'default' },
      { protectDataSources: [1] },
      { anonymousQueries: true },
    ]) {
      expect(() => AccessRuleModule.forRoot(options as any)).toThrow(Object.keys(options)[0]);
    }
    const { acl } = await startApp([]);
    expect(() => acl.protect({} as any)).toThrow(/takes a TypeORM DataSource/);
  });

  test('a factory may read an unruled table while Nest starts, but no ruled one', async () => {
    const useFactory = (source: DataSource) =>
      Promise.all(
        [Log, Note].map((entity) =>
          source.manager.count(entity).catch((error: Error) => error.message),
        ),
      );
    const { module } = await startApp(
      [noteRule(), { provide: 'counts', inject: [DataSource], useFactory }],
      {
        imports: [database()],
        options: { protectDataSources: true },
      },
    );
    expect(module.get('counts')).toEqual([0, expect.stringMatching(/not all ready.*runAsSystem/)]);
    await module.close();
  });

  test('a data source that is made for each request is named in a warning', async () => {
    const provider = { provide: 'tenantDataSource', scope: Scope.REQUEST, useFactory: () => null };
    await startApp([provider], { options: { protectDataSources: true } });
    expect(warnings).toContainEqual(expect.stringMatching(/tenantDataSource.*AclHelper\.protect/));
  });

  test('an entity is ruled by a rule that only restricts a field, requires or presets', async () => {
    const isOne = new Comparison(new Path('tenant'), '=', 1);
    for (const process of [
      (criteria: any) => criteria.restrictField('name', isOne),
      (criteria: any) => criteria.requireAfter(isOne),
      (criteria: any) => criteria.permission === 'CREATE' && criteria.preset('tenant', 1),
    ]) {
      const anyEntity = rule({}, (criteria) => criteria.entityClass === Note && process(criteria));
      const { module } = await startApp([anyEntity], {
        imports: [database()],
        options: { protectDataSources: true },
      });
      const source = module.get(DataSource);
      expect([await isProtected(source), await source.query('DELETE FROM label')]).toEqual([
        true,
        [],
      ]);
      await module.close();
    }
  });

  test("a table named like a keyword does not get in a transaction's way", async () => {
    const columns = { id: { type: Number, primary: true } };
    const entities = ['transaction', 'savepoint'].map(
      (name) => new EntitySchema<any>({ name, columns }),
    );
    const { module } = await startApp(
      [rule({}, (criteria) => criteria.andExpression(new AccessDenied()))],
      {
        imports: [database(undefined, entities)],
        options: { protectDataSources: true },
      },
    );
    const source = module.get(DataSource);
    expect(
      await source.transaction((outer) => outer.transaction((inner) => inner.count(entities[0]))),
    ).toBe(0);
    await module.close();
  });
});

test.each([false, true])(
  'an app with a bare ClsModule starts (protectDataSources: %s)',
  async (protectDataSources) => {
    const { module, acl } = await startApp([noteRule()], {
      imports: [ClsModule.forRoot(), database()],
      options: { protectDataSources },
    });
    expect(await acl.manager(module.get(DataSource).manager).count(Note)).toBe(0);
    await module.close();
  },
);

test('views without a rule over a ruled table are named at start-up', async () => {
  @ViewEntity({ expression: 'SELECT id FROM note' })
  class Typed {
    @ViewColumn() id!: number;
  }
  @ViewEntity({
    expression: (source) => source.createQueryBuilder().select('n.id', 'id').from(Note, 'n'),
  })
  class Built {
    @ViewColumn() id!: number;
  }
  @ViewEntity({ expression: 'SELECT id FROM typed', dependsOn: [Typed] })
  class Stacked {
    @ViewColumn() id!: number;
  }
  @ViewEntity({ expression: 'SELECT id FROM note' })
  class Ruled {
    @ViewColumn() id!: number;
  }
  @ViewEntity({ expression: "SELECT id, 'note' AS note FROM label" })
  class Harmless {
    @ViewColumn() id!: number;
  }
  const { module } = await startApp(
    [
      noteRule(),
      rule({ entityClass: Ruled }, (criteria) => criteria.andExpression(new AccessGranted())),
    ],
    { imports: [database(undefined, [...ENTITIES, Typed, Built, Stacked, Ruled, Harmless])] },
  );
  const named = warnings.flatMap(
    (text) => /view (\w+) has no access rule, and reads Note/.exec(text)?.[1] ?? [],
  );
  expect(named.sort()).toEqual(['Built', 'Stacked', 'Typed']);
  await module.close();
});

test('wrapping a mock says what to mock instead', async () => {
  const { acl } = await startApp([]);
  const deep: any = new Proxy(() => deep, {
    get: (_, key) => (key === Symbol.toPrimitive ? () => 'mock' : deep),
  });
  for (const mock of [{ find: jest.fn() }, deep]) {
    for (const wrap of ['apply', 'repository', 'manager'] as const)
      expect(() => acl[wrap](mock)).toThrow(/mock AclHelper instead.*getProtectedRepositoryToken/);
  }
});

/** Each method is a place in the app. None awaits, so none stays on the stack of the driver's call. */
class NotesService {
  constructor(private readonly notes: Repository<Note>) {}
  list() {
    return this.notes.findAndCount({ relations: { labels: true }, take: 1 });
  }
  loadApart() {
    return this.notes.find({ relations: { labels: true }, relationLoadStrategy: 'query' });
  }
  store() {
    return this.notes.save({ id: 1, name: String(Math.random()), tenant: 1 });
  }
  change() {
    return this.notes.update(1, { name: 'x' });
  }
  raw() {
    return this.notes.query('SELECT id FROM note');
  }
}

const PLACES = ['list', 'loadApart', 'store', 'change', 'raw'] as const;

async function visitTwice(service: NotesService) {
  for (const place of PLACES) await service[place]().catch(() => undefined);
  for (const place of PLACES) await service[place]().catch(() => undefined);
}

const placesWarnedOf = () =>
  warnings.map((text) =>
    text.includes(FILE) ? /\n {4}at NotesService\.(\w+) \(.*:\d+:\d+\)$/.exec(text)?.[1] : text,
  );

describe.each(DATABASES)('mistakes on %s', (name) => {
  describe('unprotectedQueries', () => {
    const office = useOffice(name, { options: { unprotectedQueries: 'warn' } });

    test("names the app's line, once for each place", async () => {
      await office.as(1, () => visitTwice(new NotesService(office.source.getRepository(Note))));
      expect(placesWarnedOf()).toEqual(PLACES);
    });

    test("hears of a subscriber's query inside a protected save", async () => {
      const beforeUpdate = ({ manager }: any) => manager.count(Label);
      office.source.subscribers.push({ beforeUpdate });
      await office.as(1, () =>
        office.app.acl.manager(office.source.manager).save(Note, { id: 1, name: 'x' }),
      );
      office.source.subscribers.pop();
      expect(warnings).toEqual([expect.stringMatching(/touches Label.*beforeUpdate/s)]);
    });
  });

  describe('anonymousQueries', () => {
    const office = useOffice(name, {
      options: { protectDataSources: true, anonymousQueries: 'warn', unprotectedQueries: 'throw' },
      process: (criteria) => Promise.resolve().then(() => ownTenant(criteria)),
    });
    const service = () => new NotesService(office.source.getRepository(Note));

    test('is silent for a user, the system, a chosen nobody and an unruled entity', async () => {
      await office.as(1, () => service().list());
      await office.system(() => visitTwice(service()));
      await office.app.context.run(undefined, () => visitTwice(service()));
      await office.source.manager.save(Log, { text: 'x' });
      expect(warnings).toEqual([]);
    });

    test("names the app's line, once for each place", async () => {
      await visitTwice(service());
      expect(placesWarnedOf()).toEqual(PLACES);
      expect(warnings[0]).toMatch(/Note run for nobody.*@AsSystem/);
    });
  });
});

describe("anonymousQueries: 'throw'", () => {
  const office = useOffice('sqlite', { options: { anonymousQueries: 'throw' } });

  test('refuses each time, also without a protected data source', async () => {
    const service = new NotesService(office.app.acl.repository(office.source.getRepository(Note)));
    for (const place of ['list', 'list', 'store'] as const) {
      await expect(service[place]()).rejects.toThrow(
        new RegExp(`run for nobody.*NotesService.${place}`, 's'),
      );
    }
  });
});
