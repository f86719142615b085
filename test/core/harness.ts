import type { DataSource, EntityTarget, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import {
  Comparison,
  type ComparisonOperator,
  type Criteria,
  type Expression,
  Path,
} from 'nestjs-access-rules';
import { rule, startApp } from '../support/app.js';
import { type DatabaseName, openDatabase } from '../support/databases.js';

export type Given = Expression | ((criteria: Criteria) => Expression | undefined);

export const is = (field: string, operator: ComparisonOperator, value: unknown) =>
  new Comparison(new Path(field), operator, value);

/**
 * A database, and an app whose one rule takes its condition from the query's options: an expression
 * is for the root entity, and a function is asked about every entity.
 */
export function useDatabase(
  name: DatabaseName,
  entities: Parameters<typeof openDatabase>[1],
  seed: (dataSource: DataSource) => Promise<unknown>,
  options: object = {},
  beforeTables?: (dataSource: DataSource) => Promise<unknown>,
) {
  let database: Awaited<ReturnType<typeof openDatabase>>;
  let app: Awaited<ReturnType<typeof startApp>>;
  const statements: string[] = [];
  const quiet = () => undefined;
  const logger = {
    logQuery: (sql: string) => statements.push(sql),
    ...{ logQueryError: quiet, logQuerySlow: quiet, logSchemaBuild: quiet },
    ...{ logMigration: quiet, log: quiet },
  };

  beforeAll(async () => {
    database = await openDatabase(name, entities, { logger, ...options }, beforeTables);
    await seed(database.dataSource);
    app = await startApp([
      rule({}, (criteria) => {
        const given = criteria.getOption<Given>('given')!;
        const expression = typeof given === 'function' ? given(criteria) : criteria.isRoot && given;
        if (expression) criteria.andExpression(expression);
      }),
    ]);
  });
  afterAll(() => database?.close());

  const query = <T extends ObjectLiteral>(entity: EntityTarget<T>, given: Given, alias = 'row') =>
    app.acl.apply(database.dataSource.createQueryBuilder(entity, alias), undefined, {
      given,
    }) as SelectQueryBuilder<any>;

  return {
    statements,
    query,
    /** The `n` of each visible row, in order. */
    async visible(entity: EntityTarget<any>, given: Given, alias = 'row'): Promise<number[]> {
      const rows = await query(entity, given, alias).select(`${alias}.n`, 'n').getRawMany();
      return rows.map(({ n }) => n).sort((a, b) => a - b);
    },
    get dataSource() {
      return database.dataSource;
    },
    get acl() {
      return app.acl;
    },
  };
}
