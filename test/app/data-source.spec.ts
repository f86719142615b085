import { jest } from '@jest/globals';
import { AccessDeniedError, AccessRuleError, Comparison, Path } from 'nestjs-access-rules';
import {
  DataSource,
  EntitySchema,
  type EntitySubscriberInterface,
  MigrationExecutor,
  type QueryRunner,
  type Repository,
  SelectQueryBuilder,
  ViewColumn,
  ViewEntity,
} from 'typeorm';
import { rule, startApp } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import {
  ENTITIES,
  ids,
  Label,
  Log,
  Note,
  ownTenant,
  SEEDED,
  Shelf,
  useOffice,
} from './support/office.js';

const later = () => new Promise(setImmediate);
const HOUR = 3_600_000;

@ViewEntity({ expression: 'SELECT id, name FROM note' })
class NoteView {
  @ViewColumn() id!: number;
}

@ViewEntity({ expression: 'SELECT id FROM shelf' })
class ShelfView {
  @ViewColumn() id!: number;
}

describe.each(DATABASES)('a protected data source on %s', (name) => {
  const earlier = {} as {
    notes: Repository<Note>;
    builder: SelectQueryBuilder<Note>;
    runners: QueryRunner[];
  };
  let onRule: (() => Promise<unknown>) | undefined;
  const office = useOffice(name, {
    entities: [NoteView, ShelfView],
    database: { cache: { duration: HOUR } },
    process: (criteria) => (onRule?.() ?? later()).then(() => ownTenant(criteria)),
    before(source) {
      earlier.notes = source.getRepository(Note);
      earlier.builder = source.createQueryBuilder(Note, 'n');
      earlier.runners = [1, 2, 3].map(() => source.createQueryRunner());
    },
  });
  const { as, system, stored, own } = office;
  const notes = () => office.source.getRepository(Note);
  const query = (sql: string, values?: unknown[]) =>
    as(1, () => office.source.query(own(sql), values));

  async function withSubscriber(
    subscriber: EntitySubscriberInterface,
    work: () => Promise<unknown>,
  ) {
    office.source.subscribers.push(subscriber);
    await work().finally(() => office.source.subscribers.pop());
  }

  async function withRunner<T>(work: (runner: QueryRunner) => Promise<T>) {
    const runner = office.source.createQueryRunner();
    return work(runner).finally(() => runner.release());
  }

  afterEach(() => void (onRule = undefined));

  test.each<[string, (source: DataSource) => Promise<any[]>]>([
    ['a repository', (source) => source.getRepository(Note).find()],
    ['a repository that was made earlier', () => earlier.notes.find()],
    ['a builder that was made earlier', () => earlier.builder.getMany()],
    ['a new manager', (source) => source.createEntityManager().find(Note)],
    ['a transaction', (source) => source.transaction((manager) => manager.find(Note))],
    ["a runner's manager", () => withRunner((runner) => runner.manager.find(Note))],
    ["a runner's SQL", () => withRunner((runner) => runner.query('SELECT id FROM note'))],
    [
      'a builder made with new',
      (source) => new SelectQueryBuilder(source).select('n').from(Note, 'n').getMany(),
    ],
    ['Active Record', () => Note.find()],
    ['a lazy relation', async () => (await Shelf.findOneByOrFail({ id: 1 })).notes],
    ['a lazy relation of a created object', () => Shelf.create({ id: 1 }).notes],
    [
      'a relation builder',
      (source) => source.createQueryBuilder().relation(Shelf, 'notes').of(1).loadMany(),
    ],
    [
      'the SQL of a builder',
      (source) =>
        source.query(
          ...notes().createQueryBuilder('n').select('n.id', 'id').getQueryAndParameters(),
        ),
    ],
  ])('%s gives each user their own rows', async (_way, read) => {
    const answers = [];
    for (const id of [1, 2, 3]) answers.push(ids(await as(id, () => read(office.source))));
    answers.push(ids(await read(office.source)), ids(await system(() => read(office.source))));
    expect(answers).toEqual([[1, 3], [2], [], [], [1, 2, 3]]);
  });

  test('a runner that was made earlier is filtered, or else refused', async () => {
    const [first, second] = earlier.runners;
    const read = () => as(1, () => first.query('SELECT id FROM note'));
    if (name !== 'sqlite') await expect(read()).rejects.toThrow(/made before its data source/);
    expect(ids(await read())).toEqual([1, 3]);
    expect(ids(await as(2, () => second.manager.find(Note)))).toEqual([2]);
    for (const runner of [first, second]) await runner.release();
  });

  test('so is each of the statements that such a runner starts side by side', async () => {
    const runner = earlier.runners[2];
    const statements = ['SELECT 1', 'SELECT id FROM note', 'SELECT id FROM note'];
    const [, ...reads] = await as(1, () =>
      Promise.allSettled(statements.map((sql) => runner.query(sql))),
    );
    await runner.release();
    const expected = name === 'sqlite' ? [1, 3] : expect.stringMatching(/made before its data/);
    expect(
      reads.map((read) => (read.status === 'fulfilled' ? ids(read.value) : read.reason.message)),
    ).toEqual([expected, expected]);
  });

  test('a builder, and a lazy relation, are for the user who runs them', async () => {
    const builder = await system(() => notes().createQueryBuilder('n'));
    const shelf = await as(1, () => Shelf.findOneByOrFail({ id: 1 }));
    const counts = await Promise.all([1, 2].map((id) => as(id, () => builder.getCount())));
    expect([counts, ids(await as(2, () => shelf.notes))]).toEqual([[2, 1], [2]]);
  });

  describe('writes', () => {
    test("pass over or deny another tenant's rows", async () => {
      await as(1, async () => {
        expect((await notes().delete(2)).affected).toBe(0);
        expect((await notes().update([1, 2, 3], { name: 'new' })).affected).toBe(1);
        await expect(notes().save({ id: 2, name: 'x' })).rejects.toThrow(AccessDeniedError);
        await expect(earlier.notes.insert({ id: 4, name: 'x', tenant: 2 })).rejects.toThrow(
          AccessDeniedError,
        );
        await expect(
          office.source.createQueryBuilder().relation(Note, 'labels').of(3).add(2),
        ).rejects.toThrow(AccessDeniedError);
      });
      expect(await stored()).toEqual(['1 new', '2 secret', '3 locked']);
    });

    test('a save keeps the links that its user cannot see', async () => {
      await as(1, async () => {
        const note = await notes().findOneOrFail({ where: { id: 1 }, relations: { labels: true } });
        expect(ids(note.labels)).toEqual([1]);
        await notes().save(Object.assign(note, { labels: [] }));
      });
      expect(await stored('SELECT note_id, label_id FROM note_label')).toEqual(['1 2', '2 2']);
    });

    test('Active Record saves, reloads and removes for each user', async () => {
      const mine = await as(1, () => Note.create({ id: 4, name: 'new', tenant: 1 }).save());
      await as(2, async () => {
        await expect(mine.reload()).rejects.toThrow(/Could not find/);
        await expect(mine.remove()).rejects.toThrow(AccessDeniedError);
        await expect(Object.assign(mine, { name: 'x' }).save()).rejects.toThrow(AccessDeniedError);
        await (await Note.findOneByOrFail({ id: 2 })).remove();
      });
      expect(await stored()).toEqual(['1 mine', '3 locked', '4 new']);
    });

    test('a denial in a transaction rolls back what went before', async () => {
      const work = as(1, () =>
        office.source.transaction(async (manager) => {
          await manager.save(Note, { id: 4, name: 'new', tenant: 1 });
          await manager.save(Note, { id: 5, name: 'new', tenant: 2 });
        }),
      );
      await expect(work).rejects.toThrow(AccessDeniedError);
      expect(await stored()).toEqual(SEEDED);
    });
  });

  describe('a subscriber', () => {
    test.each(['beforeUpdate', 'afterUpdate', 'afterLoad', 'beforeTransactionCommit'])(
      'reads as the user in %s, whichever way it takes',
      async (event) => {
        const seen = new Set<string>();
        const look = async (...args: any[]) => {
          const { manager, queryRunner, metadata } = args.at(-1);
          if (metadata && metadata.target !== Note) return;
          seen.add(`${ids(await manager.find(Label))}`);
          seen.add(`${ids(await queryRunner.query('SELECT id FROM label'))}`);
          seen.add(`${ids(await Label.find())}`);
        };
        await withSubscriber({ [event]: look }, () =>
          as(1, () => notes().save({ id: 1, name: 'x' })),
        );
        expect([...seen]).toEqual(['1']);
      },
    );

    test('writes as the user, and its denial undoes the save', async () => {
      const afterUpdate = ({ manager, metadata }: any) =>
        metadata.target === Note ? manager.save(Label, { id: 2, name: 'x' }) : undefined;
      const saving = withSubscriber({ afterUpdate }, () =>
        as(1, () => notes().save({ id: 1, name: 'x' })),
      );
      await expect(saving).rejects.toThrow(AccessDeniedError);
      expect([await stored(), await stored('SELECT name FROM label')]).toEqual([
        SEEDED,
        ['mine', 'secret'],
      ]);
    });

    test('finds the lazy relations of the stored object filtered', async () => {
      let seen: number[] = [];
      const afterLoad = async (entity: unknown) => {
        if (entity instanceof Shelf) seen = ids(await entity.notes);
      };
      await withSubscriber({ afterLoad }, () =>
        as(2, () => office.source.manager.save(Shelf, { id: 1 })),
      );
      expect(seen).toEqual([2]);
    });
  });

  describe('raw SQL', () => {
    test("keeps the driver's placeholders, and leaves its strings alone", async () => {
      const rows = await query(
        `SELECT n.id, ':a $9 :id' AS text FROM note n JOIN label l ON l.id<>? -- :id
         WHERE n.name <> ? AND n.id IN (SELECT id FROM note WHERE id>?) ORDER BY n.id LIMIT ?`,
        [7, 'locked', 0, 5],
      );
      expect(rows).toEqual([{ id: 1, text: ':a $9 :id' }]);
    });

    test("takes this driver's other forms of them", async () => {
      const forms: [string, unknown[]][] = {
        postgres: [
          [
            'SELECT id FROM note WHERE id = ANY($2::int[]) AND id >= $1 AND id < $1 + 5',
            [1, [1, 2]],
          ],
          ['SELECT id FROM note WHERE \'{"a": 1}\'::jsonb ? $1 AND id < 3', ['a']],
        ],
        mariadb: [
          ['SELECT id FROM note WHERE id IN (?)', [[1, 2]]],
          ['SELECT ?? FROM ?? WHERE id < ?', ['id', 'note', 3]],
          ['SELECT id FROM ? WHERE id < 3', [{ toSqlString: () => 'note' }]],
        ],
        sqlite: [
          ['SELECT id FROM note WHERE id < ?2 AND id >= ?1 AND id <> ?', [1, 3, 9]],
          ['SELECT id FROM note WHERE id >= :a AND id < @b AND id <> $c AND :a = 1', [1, 3, 9]],
        ],
      }[name] as any;
      for (const form of forms)
        expect(await as(1, () => office.source.query(...form))).toEqual([{ id: 1 }]);
    });

    test('is filtered in the sql tag, in a link table, and with a structured result', async () => {
      const source = office.source as any;
      if (source.sql)
        expect(ids(await as(1, () => source.sql`SELECT id FROM note WHERE id < ${3}`))).toEqual([
          1,
        ]);
      expect(await query('SELECT label_id FROM note_label')).toEqual([{ label_id: 1 }]);
      const result = await as(2, () =>
        withRunner((runner) => runner.query('SELECT id FROM note', [], true)),
      );
      expect(result.records).toEqual([{ id: 2 }]);
    });

    test.each([
      "UPDATE note SET name = 'x'",
      'DELETE FROM note_label',
      "INSERT INTO note (id, name, tenant) VALUES (4, 'x', 1)",
      'INSERT INTO log (text) SELECT name FROM note',
      'WITH gone AS (DELETE FROM note RETURNING *) SELECT * FROM gone',
      'SELECT 1; DELETE FROM note',
      'SELECT 1; DO $$ BEGIN DELETE FROM note; END $$',
      "EXECUTE IMMEDIATE 'DELETE FROM\\nnote'",
      'SET STATEMENT max_statement_time = 9 FOR SELECT name FROM note',
      'EXPLAIN SELECT * FROM note',
      'CREATE TABLE copy AS SELECT * FROM note',
      'DROP TABLE note',
      'TRUNCATE NOTE',
      'DROP SCHEMA none CASCADE',
    ])('%s is refused', async (sql) => {
      await expect(query(sql)).rejects.toThrow(/cannot be protected.*runAsSystem/s);
      await expect(office.source.query(sql)).rejects.toThrow(AccessRuleError);
      expect(await stored()).toEqual(SEEDED);
    });

    test('runs as it is where it names no ruled table', async () => {
      await query("INSERT INTO log (text) VALUES ('note'), (?)", ['label']);
      await query('CREATE TABLE notes_to_self (id int)');
      await query('INSERT INTO notes_to_self VALUES (?)', [1]);
      expect(await query('SELECT id FROM notes_to_self')).toEqual([{ id: 1 }]);
      await query('DROP TABLE notes_to_self');
      expect(await stored('SELECT text FROM log')).toEqual(['label', 'note']);
      await as(1, () => office.source.manager.clear(Log));
      expect(await stored('SELECT text FROM log')).toEqual([]);
    });

    test("a table's description is no secret", async () => {
      const table = await as(1, () => withRunner((runner) => runner.getTable('note')));
      expect(table!.columns.map((column) => column.name)).toContain('tenant');
    });

    test('without a value for a placeholder is refused', () =>
      expect(query('SELECT id FROM note WHERE id IN (?, ?)', [1])).rejects.toThrow(/has no value/));

    if (name === 'sqlite') return;

    test("is filtered in a stream, whose events belong to the stream's user", async () => {
      await system(() => office.source.query('SELECT 1'));
      const seen: unknown[] = [];
      await as(2, () =>
        withRunner(async (runner) => {
          const rows = await runner.stream(own('SELECT id FROM note WHERE id > ?'), [0]);
          rows.on('data', (row: any) => seen.push([row.id, office.app.context.user]));
          await new Promise((resolve) => rows.on('end', resolve));
        }),
      );
      expect(seen).toEqual([[2, { id: 2 }]]);
    });
  });

  describe('a view without a rule', () => {
    test('is refused if it shows a ruled table', async () => {
      const { acl } = office.app;
      const views = office.source.getRepository(NoteView);
      for (const read of [
        () => views.find(),
        () => acl.repository(views).count(),
        () => office.source.query('SELECT * FROM note_view'),
        () => office.source.query('INSERT INTO log (text) SELECT name FROM note_view'),
        () => Shelf.createQueryBuilder('s').where('s.id IN (SELECT id FROM note_view)').getMany(),
        () =>
          Shelf.createQueryBuilder('s')
            .delete()
            .where('id IN (SELECT id FROM note_view)')
            .execute(),
      ]) {
        await expect(as<Promise<unknown>>(1, read)).rejects.toThrow(
          /view NoteView has no access rule, and reads Note/,
        );
      }
      expect(await system(() => views.count())).toBe(3);
      expect(await as(1, () => office.source.manager.count(ShelfView))).toBe(1);
    });

    test('is refused also where only the database knows it', async () => {
      const views = { direct: 'note', indirect: 'direct', harmless: 'shelf' };
      await expect(query('SELECT id FROM direct')).rejects.toThrow(/direct/);
      for (const [view, table] of Object.entries(views))
        await system(() => office.source.query(`CREATE VIEW ${view} AS SELECT id FROM ${table}`));
      await expect(query('SELECT id FROM direct')).rejects.toThrow(/direct has no access rule/);
      await expect(query('SELECT id FROM indirect')).rejects.toThrow(/indirect has no.*reads Note/);
      expect(await query('SELECT id FROM harmless')).toEqual([{ id: 1 }]);
      for (const view of Object.keys(views).reverse())
        await system(() => office.source.query(`DROP VIEW ${view}`));
    });
  });

  describe('AclHelper', () => {
    const all = { everyTenant: true };
    const countOf = async (builder: SelectQueryBuilder<Note>, after = '') => {
      const { n } = await builder.connection
        .createQueryBuilder()
        .select('COUNT(*)', 'n')
        .from(`(${builder.select('n.id').getQuery()}${after})`, 'page')
        .setParameters(builder.getParameters())
        .getRawOne();
      return Number(n);
    };

    test('replaces the default with its permission and options', async () => {
      const { acl } = office.app;
      const { manager } = office.source;
      await as(1, async () => {
        expect(await acl.apply(notes().createQueryBuilder('n'), 'VIEW', all).getCount()).toBe(3);
        expect(await acl.apply(notes().createQueryBuilder('n'), 'EDIT').getCount()).toBe(1);
        expect(await acl.repository(notes(), 'VIEW', all).count()).toBe(3);
        expect(ids(await acl.manager(manager, 'EDIT').query('SELECT id FROM note'))).toEqual([1]);
        expect(await acl.manager(manager, 'VIEW', all).query('SELECT id FROM note')).toHaveLength(
          3,
        );
        await acl.manager(manager, undefined, all).save(Note, { id: 2, name: 'x' });
      });
      expect(await stored()).toEqual(['1 mine', '2 x', '3 locked']);
    });

    test("a builder's SQL runs inside another under an asynchronous rule, with its own options", async () => {
      const { acl } = office.app;
      const builder = () => notes().createQueryBuilder('n').where('n.id > :id', { id: 0 });
      await as(1, async () => {
        expect(await countOf(builder())).toBe(2);
        expect(await countOf(acl.apply(builder(), 'EDIT'))).toBe(1);
        expect(await countOf(acl.apply(builder(), 'VIEW', all))).toBe(3);
        const prepared = await acl.prepare(acl.apply(builder(), 'VIEW', all));
        expect(await office.source.query(...prepared.getQueryAndParameters())).toHaveLength(3);
      });
    });

    test('what is added to protected SQL is filtered too', async () => {
      const { acl } = office.app;
      await as(1, async () => {
        const none = acl.apply(notes().createQueryBuilder('n').where('n.id < 0'));
        expect(await countOf(none, ' UNION SELECT id FROM note')).toBe(2);
        const [sql, values] = (await acl.prepare(none)).getQueryAndParameters();
        expect(await office.source.query(`${sql} UNION SELECT id FROM note`, values)).toHaveLength(
          2,
        );
      });
    });

    test('SQL whose rules have not answered cannot run without them', async () => {
      const sql = await as(1, () =>
        office.app.acl.apply(notes().createQueryBuilder('n')).getQuery(),
      );
      await expect(system(() => office.source.query(sql))).rejects.toThrow(/syntax/);
      await expect(as(2, () => office.source.query(sql))).rejects.toThrow(/AclHelper\.prepare/);
    });

    test('the marks of protected SQL reach neither the database nor an explanation', async () => {
      const { acl } = office.app;
      const texts: string[] = [];
      await withSubscriber({ beforeQuery: (event) => void texts.push(event.query) }, () =>
        as(1, async () => {
          const builder = await acl.prepare(acl.apply(notes().createQueryBuilder('n')));
          await office.source.query(...builder.getQueryAndParameters());
          await countOf(builder);
          texts.push(JSON.stringify(await acl.explain(builder)));
        }),
      );
      expect(texts.map((text) => text.includes('/*'))).toEqual([false, false, false]);
    });

    test('explains a builder that was never applied', async () => {
      const { isProtected, aliases } = await as(1, () =>
        office.app.acl.explain(notes().createQueryBuilder('n')),
      );
      expect([isProtected, aliases[0].condition]).toEqual([
        true,
        expect.stringContaining('tenant'),
      ]);
    });
  });

  test("a rule's own look-ups are not filtered, for as long as it runs", async () => {
    const seen: number[] = [];
    let end!: () => void, afterwards!: Promise<number>;
    const ended = new Promise<void>((resolve) => (end = resolve));
    onRule = async () => {
      onRule = undefined;
      afterwards = ended.then(() => Label.count());
      seen.push(await notes().count(), (await office.source.query('SELECT id FROM label')).length);
    };
    seen.push(await as(1, () => notes().count()));
    end();
    expect([...seen, await afterwards]).toEqual([3, 2, 2, 1]);
  });

  test("a rule that names a user for a look-up gets that user's rows", async () => {
    let seen: number[] = [];
    onRule = async () => {
      onRule = undefined;
      seen = ids(await as(2, () => notes().find()));
    };
    await as(1, () => notes().count());
    expect(seen).toEqual([2]);
  });

  test('a spy sees calls, and a wrapper that drops arguments lets nothing through', async () => {
    const spy = jest.spyOn(office.source, 'query');
    expect(ids(await as(2, () => notes().query('SELECT id FROM note')))).toEqual([2]);
    expect(spy.mock.calls).toHaveLength(1);
    spy.mockRestore();

    await withRunner(async (runner: any) => {
      const { query: send } = runner;
      runner.query = (sql: string, values: unknown, isStructured: unknown) =>
        send.call(runner, sql, values, isStructured);
      try {
        expect(ids(await as(2, () => runner.manager.find(Note)))).toEqual([2]);
        await expect(as(1, () => runner.manager.delete(Note, 2))).rejects.toThrow(AccessRuleError);
      } finally {
        runner.query = send;
      }
    });
    expect(await stored()).toEqual(SEEDED);
  });

  if (name === 'postgres') {
    test('a replica is protected too, and TRUNCATE cannot cascade into a ruled table', async () => {
      const { url, ...options } = office.source.options as any;
      const parent = new EntitySchema<any>({
        name: 'parent',
        columns: { id: { type: Number, primary: true } },
      });
      const child = new EntitySchema<any>({
        name: 'child',
        columns: { id: { type: Number, primary: true } },
        relations: { parent: { type: 'many-to-one', target: 'parent' } },
      });
      const replication = { master: { url }, slaves: [{ url }] };
      const source = new DataSource({
        ...options,
        replication,
        entities: [parent, child],
        synchronize: true,
      });
      const { acl, context } = await startApp([
        rule({ entityClass: child }, (criteria) =>
          criteria.andExpression(new Comparison(new Path('id'), '=', 1)),
        ),
      ]);
      await acl.protect(source).initialize();
      const replica = source.createQueryRunner('slave');
      try {
        await context.runAsSystem(() => source.manager.insert(child, [{ id: 1 }, { id: 2 }]));
        await expect(source.query('TRUNCATE parent CASCADE')).rejects.toThrow(/table of child/);
        expect(ids(await replica.query('SELECT id FROM child'))).toEqual([1]);
        expect(await context.runAsSystem(() => source.manager.count(child))).toBe(2);
      } finally {
        await replica.release();
        await source.destroy();
      }
    });
  }

  describe('the result cache', () => {
    beforeEach(() => system(() => office.source.queryResultCache!.clear()));

    test.each<[string, () => Promise<any[]>]>([
      ['on request', () => notes().find({ cache: true })],
      ['under an id', () => notes().find({ cache: { id: 'notes', milliseconds: HOUR } })],
      [
        'for a builder made with new',
        () =>
          new SelectQueryBuilder(office.source)
            .select('n')
            .from(Note, 'n')
            .cache('notes')
            .getMany(),
      ],
    ])('passes nothing between users %s', async (_way, read) => {
      const answers = [await as(1, read), await system(read), await as(2, read), await as(1, read)];
      expect(answers.map(ids)).toEqual([[1, 3], [1, 2, 3], [2], [1, 3]]);
    });

    test('its own table is refused', async () => {
      const table = office.source.driver.escape('query-result-cache');
      await expect(query(`SELECT * FROM ${table}`)).rejects.toThrow(/results of every user/);
      const builder = office.source.createQueryBuilder().from('query-result-cache', 'c');
      await expect(as(1, () => builder.getRawMany())).rejects.toThrow(/results of every user/);
    });

    test("remove() reaches every user's entries of an id", async () => {
      const read = async (id: number) =>
        (
          await as(id, () =>
            notes().find({ order: { id: 'ASC' }, cache: { id: 'notes', milliseconds: HOUR } }),
          )
        )[0].name;
      const both = async () => [await read(1), await read(2)];
      const rename = (to: string) =>
        system(() => office.source.query(`UPDATE note SET name = '${to}'`));
      await both();
      await rename('new');
      expect(await both()).toEqual(['mine', 'secret']);
      await as(1, () => office.source.queryResultCache!.remove(['notes']));
      expect(await both()).toEqual(['new', 'new']);
      await rename('newer');
      expect(await both()).toEqual(['new', 'new']);
    });
  });

  test('migrations and synchronization are not affected, also where it is protected first', async () => {
    class Rename1700000000000 {
      async up(runner: QueryRunner) {
        await runner.query("INSERT INTO label (id, name, tenant) VALUES (7, 'old', 7)");
        await runner.manager.update(Label, 7, { name: 'migrated' });
      }
      down = (runner: QueryRunner) => runner.query('DELETE FROM label WHERE id = 7');
    }
    const options = { ...office.source.options, migrations: [Rename1700000000000], cache: false };
    const source = office.app.acl.protect(new DataSource({ ...options, synchronize: true }));
    const labels = () => system(() => source.query('SELECT name FROM label WHERE id = 7'));
    try {
      await as(1, async () => {
        await source.initialize();
        await source.runMigrations();
        expect(await labels()).toEqual([{ name: 'migrated' }]);
        expect(await source.manager.countBy(Label, { id: 7 })).toBe(0);
        await source.undoLastMigration();
        expect(await labels()).toEqual([]);
        await new MigrationExecutor(source).executePendingMigrations();
        await source.synchronize();
        expect(await labels()).toEqual([{ name: 'migrated' }]);
      });
    } finally {
      await source.destroy();
      for (const entity of [Note, Label, Shelf]) entity.useDataSource(office.source);
    }
  });
});

test('only the one data source changes, and it stays protected', async () => {
  const open = () =>
    new DataSource({ type: 'sqljs', entities: ENTITIES, synchronize: true }).initialize();
  const [mine, other] = [await open(), await open()];
  const prototypes = [
    other,
    other.manager,
    other.driver,
    other.createQueryRunner(),
    other.createQueryBuilder(),
    other.relationLoader,
    other.getRepository(Note),
  ];
  const members = () =>
    prototypes.map((one) => Object.getOwnPropertyDescriptors(Object.getPrototypeOf(one)));
  const before = members();
  const { acl, module } = await startApp([
    rule({ entityClass: Label }, (criteria) =>
      criteria.andExpression(new Comparison(new Path('id'), '=', 1)),
    ),
  ]);
  for (const source of [mine, other])
    await source.query("INSERT INTO label (id, name, tenant) VALUES (1, 'a', 1), (2, 'b', 1)");
  expect(acl.protect(acl.protect(mine))).toBe(mine);
  expect([await mine.manager.count(Label), await other.manager.count(Label)]).toEqual([1, 2]);
  expect(members()).toEqual(before);

  const next = await startApp([
    rule({ entityClass: Label }, (criteria) =>
      criteria.andExpression(new Comparison(new Path('id'), '=', 2)),
    ),
  ]);
  next.acl.protect(mine);
  await module.close();
  expect(ids(await mine.manager.find(Label))).toEqual([2]);

  await mine.destroy();
  await mine.initialize();
  await expect(mine.query('DELETE FROM label')).rejects.toThrow(AccessRuleError);
  await Promise.all([mine.destroy(), other.destroy()]);
});
