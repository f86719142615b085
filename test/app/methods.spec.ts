import { AccessRuleError } from 'nestjs-access-rules';
import {
  BaseEntity,
  type DataSource,
  Entity,
  TableColumn,
  Tree,
  TreeChildren,
  TreeParent,
} from 'typeorm';
import { DATABASES } from '../support/databases.js';
import { Label, Note, useOffice } from './support/office.js';

// A method that a release of TypeORM adds fails here, until someone has read what it does.

const words = (text: string) => text.trim().split(/\s+/);

@Entity()
@Tree('materialized-path')
class Branch extends Label {
  @TreeParent() parent!: Branch;
  @TreeChildren() children!: Branch[];
}

const hidden = () => ({ id: 2 });

/** Arguments, after the entity's class, with which a plain call reads or changes note 2. */
const ON_ROWS: Record<string, () => unknown[]> = {
  ...each('find findAndCount findOne findOneOrFail exist exists count', () => [
    { where: hidden() },
  ]),
  ...each('findBy findAndCountBy findOneBy findOneByOrFail existsBy countBy preload', () => [
    hidden(),
  ]),
  ...each('sum average minimum maximum', () => ['id', hidden()]),
  ...each('increment decrement', () => [hidden(), 'tenant', 5]),
  ...each('remove softRemove recover', () => [hidden()]),
  ...each('findOneById delete softDelete restore', () => [2]),
  ...each('deleteAll clear', () => []),
  findByIds: () => [[2]],
  save: () => [{ id: 2, name: 'x' }],
  insert: () => [{ id: 4, name: 'x', tenant: 2 }],
  upsert: () => [{ id: 2, name: 'x', tenant: 3 }, ['id']],
  update: () => [2, { name: 'x' }],
  updateAll: () => [{ name: 'x' }],
};

type Call = (holder: any, source: DataSource) => unknown;

const SELECT = 'SELECT name FROM note';
const RAW: Record<string, Call> = {
  query: (holder) => holder.query(SELECT),
  sql: (holder) => holder.sql`SELECT name FROM note`,
};
const OF_MANAGERS: Record<string, Call> = {
  ...RAW,
  createQueryBuilder: (holder) => holder.createQueryBuilder(Note, 'n').getMany(),
  transaction: (holder) => holder.transaction((manager: any) => manager.find(Note)),
  getRepository: (holder) => holder.getRepository(Note).find(),
  getTreeRepository: (holder) => holder.getTreeRepository(Branch).findTrees(),
};
const OF_REPOSITORIES: Record<string, Call> = {
  ...onRows(() => []),
  ...RAW,
  createQueryBuilder: (holder) => holder.createQueryBuilder('n').getMany(),
  extend: (holder) => holder.extend({}).find(),
};
const root = () => Object.assign(new Branch(), { id: 1 });
const leaf = () => Object.assign(new Branch(), { id: 2 });
const column = () => new TableColumn({ name: 'more', type: 'int', isNullable: true });

interface Walk {
  holder(source: DataSource): any;
  /** As system each call reads or changes a hidden row. For a user it must not. */
  calls: Record<string, Call>;
  /** They send no SQL of their own, or are tested as schema tools. */
  harmless: string;
}

const WITHOUT_SQL = 'hasId getId create merge';
const MONGO = 'getMongoRepository mongoManager';
// TypeORM 0.3 makes such a repository with the manager that it is asked of.
const CUSTOM = 'getCustomRepository';

const WALKS: Record<string, Walk> = {
  DataSource: {
    holder: (source) => source,
    calls: {
      ...OF_MANAGERS,
      createEntityManager: (source) => source.createEntityManager().find(Note),
      async createQueryRunner(source) {
        const runner = source.createQueryRunner();
        return runner.query(SELECT).finally(() => runner.release());
      },
    },
    harmless: `${MONGO} ${CUSTOM} sqljsManager isConnected setOptions initialize connect destroy close
      synchronize dropDatabase runMigrations undoLastMigration showMigrations hasMetadata getMetadata
      getManyToManyMetadata findMetadata buildMetadatas defaultReplicationModeForReads`,
  },
  EntityManager: {
    holder: (source) => source.manager,
    calls: {
      ...onRows(() => [Note]),
      ...OF_MANAGERS,
      withRepository: (manager, source) =>
        manager.withRepository(source.getRepository(Note)).find(),
      exportDatabase: (manager) => Buffer.from(manager.exportDatabase()).includes('secret'),
    },
    harmless: `${WITHOUT_SQL} ${MONGO} ${CUSTOM} connection release callAggregateFun saveDatabase
      loadDatabase incrementOrDecrementBy normalizeAndValidateWhereCriteria`,
  },
  Repository: {
    holder: (source) => source.getRepository(Note),
    calls: OF_REPOSITORIES,
    harmless: `${WITHOUT_SQL} metadata`,
  },
  TreeRepository: {
    holder: (source) => source.getTreeRepository(Branch),
    calls: {
      findTrees: (tree) => tree.findTrees(),
      findRoots: (tree) => tree.findRoots(),
      findDescendants: (tree) => tree.findDescendants(root()),
      findDescendantsTree: async (tree) => (await tree.findDescendantsTree(root())).children,
      countDescendants: (tree) => tree.countDescendants(root()),
      createDescendantsQueryBuilder: (tree) =>
        tree.createDescendantsQueryBuilder('b', 'c', root()).getMany(),
      findAncestors: (tree) => tree.findAncestors(leaf()),
      findAncestorsTree: async (tree) => (await tree.findAncestorsTree(leaf())).parent,
      countAncestors: (tree) => tree.countAncestors(leaf()),
      createAncestorsQueryBuilder: (tree) =>
        tree.createAncestorsQueryBuilder('b', 'c', leaf()).getMany(),
    },
    harmless: `${WITHOUT_SQL} metadata ${Object.keys(OF_REPOSITORIES).join(' ')}`,
  },
  'BaseEntity, the class': {
    holder: () => Note,
    calls: { ...OF_REPOSITORIES, getRepository: (type) => type.getRepository().find() },
    harmless: `${WITHOUT_SQL} useDataSource target dataSource length name prototype`,
  },
  'BaseEntity, an object': {
    holder: () => Object.assign(new Note(), hidden()),
    calls: {
      save: (note) => Object.assign(note, { name: 'x' }).save(),
      remove: (note) => note.remove(),
      softRemove: (note) => note.softRemove(),
      recover: (note) => note.recover(),
      reload: (note) => note.reload().then(() => note.name),
    },
    harmless: 'hasId',
  },
};

function each<T>(names: string, value: T): Record<string, T> {
  return Object.fromEntries(words(names).map((name) => [name, value]));
}

function onRows(first: () => unknown[]): Record<string, Call> {
  return Object.fromEntries(
    Object.entries(ON_ROWS).map(([name, args]) => [
      name,
      (holder) => holder[name](...first(), ...args()),
    ]),
  );
}

function membersOf(holder: object): Map<string, PropertyDescriptor> {
  const members = new Map<string, PropertyDescriptor>();
  const first = typeof holder === 'function' ? BaseEntity : Object.getPrototypeOf(holder);
  for (
    let at = first;
    (Object.getPrototypeOf(at) && typeof at.apply !== 'function') || at === BaseEntity;
    at = Object.getPrototypeOf(at)
  ) {
    for (const [name, member] of Object.entries(Object.getOwnPropertyDescriptors(at)))
      if (name !== 'constructor' && !members.has(name)) members.set(name, member);
  }
  return members;
}

/** Whether an answer tells of any row. */
function tells(answer: any): boolean {
  if (Array.isArray(answer)) return answer.some(tells);
  return answer?.affected === 0 || answer instanceof Error ? false : !!answer;
}

describe.each(DATABASES)('every public method on %s', (name) => {
  const office = useOffice(name, { entities: [Branch] });
  const state = async () => [
    await office.stored('SELECT id, name, tenant, deleted_at FROM note'),
    await office.stored('SELECT * FROM note_label'),
  ];
  const attempt = (work: () => unknown) => (async () => work())().catch((error: Error) => error);

  beforeAll(() =>
    office.system(() =>
      office.source.query(
        `INSERT INTO branch (id, name, tenant, mpath, ${office.source.driver.escape('parentId')})
         VALUES (1, 'secret', 2, '1.', NULL), (2, 'secret', 2, '1.2.', 1)`,
      ),
    ),
  );

  describe.each(Object.entries(WALKS))('of %s', (_title, { holder, calls, harmless }) => {
    test('is protected, refused or harmless', async () => {
      const { source } = office;
      const names = [...membersOf(holder(source)).keys()];
      expect(names.filter((one) => !(one in calls) && !words(harmless).includes(one))).toEqual([]);

      const before = await state();
      for (const method of names.filter((one) => one in calls)) {
        const call = () => attempt(() => calls[method](holder(source), source));
        const answer = await office.as(3, call);
        const isExpected =
          !(answer instanceof Error) || /^(Access|EntityNotFound)/.test(answer.name);
        expect([method, tells(answer), isExpected || answer]).toEqual([method, false, true]);
        // A call that would find nothing anyway proves nothing.
        if (!/save|remove|recover|delete|restore|insert|upsert|update|crement|clear/i.test(method))
          expect([method, tells(await office.system(call))]).toEqual([method, true]);
      }
      expect(await state()).toEqual(before);
    });
  });

  test('of QueryRunner reaches the connection only through query or stream', async () => {
    const runner = office.source.createQueryRunner();
    const direct = [...membersOf(runner)]
      .filter(([, { value }]) => /this\.connect\(\)|databaseConnection/.test(String(value)))
      .map(([method]) => method);
    // `connect` gives the driver's own connection, which the guarantee leaves out.
    const known = words('query stream connect release releasePostgresConnection');
    // Those of better-sqlite3: a private part of `query`, and three that send only a pragma.
    known.push(...words('getStmt beforeMigration afterMigration loadPragmaRecords'));
    expect(direct.filter((method) => !known.includes(method))).toEqual([]);

    const before = await state();
    const { database } = office.source.driver;
    for (const change of [
      () => runner.clearTable('note'),
      () => runner.dropTable('note'),
      () => runner.renameTable('note', 'other'),
      () => runner.addColumn('note', column()),
      () => runner.dropColumn('note', 'tenant'),
      () => runner.clearDatabase(),
      () => runner.dropSchema('public', true, true),
      () => runner.dropDatabase(database!),
      () => office.source.dropDatabase(),
    ]) {
      await expect(office.as(3, change)).rejects.toThrow(AccessRuleError);
    }
    await runner.release();
    expect(await state()).toEqual(before);
  });

  if (name !== 'sqlite' || process.env.SQLITE_DRIVER) return;

  test.each(['saveDatabase', 'loadDatabase'])("sql.js's %s is refused", (method) =>
    expect(office.as(3, () => (office.source.manager as any)[method]())).rejects.toThrow(
      /runAsSystem/,
    ),
  );
});
