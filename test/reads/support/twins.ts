import {
  AccessRuleError,
  type AclHelper,
  Comparison,
  type Criteria,
  Path,
} from 'nestjs-access-rules';
import { DataSource, type EntityTarget, type SelectQueryBuilder } from 'typeorm';
import { rule, startApp, type TestApp } from '../../support/app.js';
import { type DatabaseName, openDatabase, type TestDatabase } from '../../support/databases.js';
import { DATA } from './data.js';
import { ENTITIES } from './entities.js';
import { canonical, fill, makeRelationsOptional, type Row, withoutHidden } from './tables.js';

/** What a case writes its query with. On the copy, `apply` does nothing. */
export interface Kit {
  source: DataSource;
  apply: AclHelper['apply'];
  prepare: AclHelper['prepare'];
  /** A protected builder. */
  from(entity: EntityTarget<any>, alias: string): SelectQueryBuilder<any>;
  plain(entity: EntityTarget<any>, alias: string): SelectQueryBuilder<any>;
  /** The rows of SQL typed by hand, inside a protected query. */
  sql(text: string, parameters?: object): Promise<any[]>;
}

export type Case = (kit: Kit) => unknown;
type Process = (criteria: Criteria) => unknown;

export function kitOf(source: DataSource, acl?: AclHelper): Kit {
  const apply: Kit['apply'] = (builder, ...rest) => acl?.apply(builder, ...rest) ?? builder;
  const plain: Kit['plain'] = (entity, alias) => source.createQueryBuilder(entity, alias);
  return {
    source,
    apply,
    plain,
    prepare: async (builder) => acl?.prepare(builder) ?? builder,
    from: (entity, alias) => apply(plain(entity, alias)),
    sql: async (text, parameters = {}) =>
      apply(source.createQueryBuilder().select('*').from(`(${text})`, 'typed'))
        .setParameters(parameters)
        .getRawMany(),
  };
}

/** For a protected data source: nothing is applied unless it has arguments, and SQL is sent raw. */
function kitWithoutApply(source: DataSource, acl: AclHelper): Kit {
  return {
    ...kitOf(source),
    apply: (builder, ...rest) => (rest.length > 0 ? acl.apply(builder, ...rest) : builder),
    sql: async (text, parameters = {}) =>
      source.query(...forDriver(source, `SELECT * FROM (${text}) typed`, parameters)),
  };
}

/** SQL with the driver's own placeholders, and their values. */
export function forDriver(source: DataSource, text: string, values: object): [string, unknown[]] {
  return (source.driver as any).escapeQueryWithParameters(text, values, {});
}

export const ownRows: Process = (criteria) =>
  criteria.andExpression(new Comparison(new Path('owner'), '=', (criteria.user as Row).id));

/**
 * For the enclosing `describe`: a database, and a copy without the rows that are hidden from
 * user 1. Cases also run through a protected data source with no `apply`. By default each entity has the rule that one sees one's own rows.
 */
export function useTwins(
  name: DatabaseName,
  {
    process = ownRows,
    isVisible = (_table: string, row: Row): boolean => row.owner === 1,
    options = {},
  } = {},
) {
  let real: TestDatabase, copy: TestDatabase, apps: TestApp[];
  let guarded: TestDatabase, guard: TestApp;

  beforeAll(async () => {
    real = await openDatabase(name, ENTITIES, options);
    copy = await openDatabase(name, ENTITIES);
    makeRelationsOptional(copy.dataSource);
    await fill(real.dataSource, DATA);
    await fill(copy.dataSource, withoutHidden(DATA, isVisible));
    const slowly: Process = (criteria) => new Promise(setImmediate).then(() => process(criteria));
    apps = [await startApp([rule({}, process)]), await startApp([rule({}, slowly)])];

    guarded = await sameRowsAs(real, options);
    guard = await startApp([
      rule({}, (criteria) => ((criteria.user as Row).isSlow ? slowly : process)(criteria)),
    ]);
    guard.acl.protect(guarded.dataSource);
  });
  afterAll(async () => {
    await guarded?.close();
    await Promise.all([real?.close(), copy?.close()]);
  });

  const withoutApply = async (query: Case, isSlow: boolean) =>
    guard.context.run({ id: 1, isSlow }, () =>
      query(kitWithoutApply(guarded.dataSource, guard.acl)),
    );

  const twins = {
    get source() {
      return real.dataSource;
    },
    get apps() {
      return apps;
    },
    /** Runs a case under the synchronous rules, or the asynchronous ones. */
    async as(id: number, query: (kit: Kit) => any, isAsync = false): Promise<any> {
      const { acl, context } = apps[+isAsync];
      return context.run({ id }, () => query(kitOf(real.dataSource, acl)));
    },
    /** Under both kinds of rule the answer is the copy's, and without rules it would not be. */
    async agree(query: Case, { needsApply = false } = {}): Promise<any> {
      const expected = canonical(await query(kitOf(copy.dataSource)));
      expect(canonical(await twins.as(1, query))).toEqual(expected);
      expect(canonical(await twins.as(1, query, true))).toEqual(expected);
      expect(canonical(await query(kitOf(real.dataSource)))).not.toEqual(expected);
      for (const isSlow of needsApply ? [] : [false, true])
        expect(canonical(await withoutApply(query, isSlow))).toEqual(expected);
      return expected;
    },
    async refuse(query: Case, message: RegExp | string): Promise<void> {
      for (const isAsync of [false, true]) {
        const answer = twins.as(1, query, isAsync);
        await expect(answer).rejects.toThrow(AccessRuleError);
        await expect(answer).rejects.toThrow(message);
      }
      // Some of it is harmless as raw SQL. It must fail, or else give the copy's answer.
      const valuesOf = (rows: any) => canonical(rows.map(Object.values));
      const raw = await withoutApply(query, false).then(valuesOf, () => undefined);
      if (raw === undefined) return;
      expect(raw).toEqual(valuesOf(await query(kitWithoutApply(copy.dataSource, guard.acl))));
    },
    /** One test for each case. */
    cases(cases: Record<string, Case>): void {
      test.each(Object.entries(cases))(
        '%s',
        async (_title, query) => void (await twins.agree(query)),
      );
    },
    /** One test for each piece of SQL typed by hand. */
    statements(statements: string[]): void {
      test.each(statements)('%j', async (text) => void (await twins.agree(({ sql }) => sql(text))));
    },
  };
  return twins;
}

async function sameRowsAs({ dataSource: first, url }: TestDatabase, options: object) {
  if (!url) {
    const database = await openDatabase('sqlite', ENTITIES, options);
    await fill(database.dataSource, DATA);
    return database;
  }
  const dataSource = await new DataSource({ ...first.options }).initialize();
  return { dataSource, close: () => dataSource.destroy() };
}

export const ids = (rows: Row[]): number[] => rows.map(({ id }) => id).sort((a, b) => a - b);
