import type {
  EntityMetadata,
  ObjectLiteral,
  QueryResult,
  QueryRunner,
  SelectQueryBuilder,
} from 'typeorm';
import { isRoundedInLists } from '../../conditions/sql/column-kind.js';
import { dataSourceOf, mainMetadataOf, type OpenBuilder, viewOf } from '../../internals/builder.js';
import { runnerView } from '../../internals/runner-view.js';
import { sendChecked, unfiltered } from '../../internals/unfiltered.js';
import type { Connection } from '../connection/connection.js';

/** Stands in for the SQL in TypeORM's `execute`, up to the moment it would be sent. */
const PLACEHOLDER = '/* protected write */';

const WRITES = ['insert', 'update', 'delete', 'softDelete', 'restore'];

type Method = (...args: unknown[]) => OpenBuilder;

/** The runner on which TypeORM does its own part of a checked write. The app must never get it. */
export function runnerFor(
  connection: Connection,
  overrides: Partial<QueryRunner> = {},
): QueryRunner {
  const { runner, events } = connection;
  const query = (sql: string, values?: unknown[], isStructured?: boolean): Promise<unknown> =>
    connection.step(
      () => sendChecked(runner, sql, values, isStructured),
      !!connection.whileOpen && sql.startsWith('SELECT '),
    );
  const { broadcaster } = events;
  return runnerView(unfiltered(runner), {
    query,
    broadcaster,
    ...overrides,
  } as Partial<QueryRunner>);
}

/**
 * A view of a write builder on which TypeORM's `execute` calls the listeners and reads the result
 * as ever, but leaves the sending of the statement to `send`.
 */
export function sendingThrough<T extends OpenBuilder>(
  builder: T,
  runner: QueryRunner,
  send: (view: T) => Promise<QueryResult>,
): T {
  const query = (sql: string, values?: unknown[], isStructured?: true): Promise<unknown> =>
    sql === PLACEHOLDER ? send(view) : runner.query(sql, values, isStructured!);
  const view = viewOf(builder, {
    getQueryAndParameters: () => [PLACEHOLDER, []],
    queryRunner: runnerView(runner, { query: query as QueryRunner['query'] }),
  });
  return view;
}

/** Makes the write builders that a new builder may become hand their `execute` over. */
export function divertWrites<T extends object>(
  builder: T,
  execute: (write: OpenBuilder) => Promise<unknown>,
): T {
  const methods = builder as Record<string, Method>;
  for (const name of WRITES) {
    const become = methods[name]!;
    methods[name] = (...args) => {
      const write = become.apply(builder, args);
      const { execute: own } = write as { execute: () => Promise<unknown> };
      write.execute = () => {
        write.execute = own;
        return execute(write);
      };
      return write;
    };
  }
  return builder;
}

/**
 * Makes the delete that a new builder may become take its rows as one list, as TypeORM's loader
 * does. Its executor writes a comparison for each, which takes longer than checking them all.
 */
export function deletingByList(builder: SelectQueryBuilder<ObjectLiteral>): typeof builder {
  const become = builder.delete.bind(builder);
  builder.delete = () => {
    const write = become();
    const where = write.where.bind(write);
    write.where = (rows, values) => {
      const key = mainMetadataOf(write.expressionMap)?.primaryColumns;
      const isList = key?.length === 1 && !isRoundedInLists(key[0]!, dataSourceOf(write));
      return isList && Array.isArray(rows) ? write.whereInIds(rows) : where(rows, values);
    };
    return write;
  };
  return builder;
}

/** Whether a value of this row is SQL. */
export function hasSql({ columns }: EntityMetadata, row: ObjectLiteral): boolean {
  return columns.some((column) => isSql(column.getEntityValue(row)));
}

/** MySQL's driver writes an object with `toSqlString` out as SQL, also in a list. */
function isSql(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return typeof value === 'function';
  return Array.isArray(value) ? value.some(isSql) : 'toSqlString' in value;
}
