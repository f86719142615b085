import {
  AccessRuleError,
  type AclHelper,
  Comparison,
  type Criteria,
  Path,
} from 'nestjs-access-rules';
import type { DataSource, EntityTarget, SelectQueryBuilder } from 'typeorm';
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

export const ownRows: Process = (criteria) =>
  criteria.andExpression(new Comparison(new Path('owner'), '=', (criteria.user as Row).id));

/**
 * For the enclosing `describe`: a database, and a copy without the rows that are hidden from
 * user 1. By default each entity has the rule that one sees one's own rows.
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

  beforeAll(async () => {
    real = await openDatabase(name, ENTITIES, options);
    copy = await openDatabase(name, ENTITIES);
    makeRelationsOptional(copy.dataSource);
    await fill(real.dataSource, DATA);
    await fill(copy.dataSource, withoutHidden(DATA, isVisible));
    const slowly: Process = (criteria) => new Promise(setImmediate).then(() => process(criteria));
    apps = [await startApp([rule({}, process)]), await startApp([rule({}, slowly)])];
  });
  afterAll(() => Promise.all([real?.close(), copy?.close()]));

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
    async agree(query: Case): Promise<any> {
      const expected = canonical(await query(kitOf(copy.dataSource)));
      expect(canonical(await twins.as(1, query))).toEqual(expected);
      expect(canonical(await twins.as(1, query, true))).toEqual(expected);
      expect(canonical(await query(kitOf(real.dataSource)))).not.toEqual(expected);
      return expected;
    },
    async refuse(query: Case, message: RegExp | string): Promise<void> {
      for (const isAsync of [false, true]) {
        const answer = twins.as(1, query, isAsync);
        await expect(answer).rejects.toThrow(AccessRuleError);
        await expect(answer).rejects.toThrow(message);
      }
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

export const ids = (rows: Row[]): number[] => rows.map(({ id }) => id).sort((a, b) => a - b);
