import type { EntityMetadata, ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import type { Violation } from '../../../sql/dialects/write/write-dialect.js';
import { mainMetadataOf, type OpenBuilder } from '../../internals/builder.js';
import { plainManager, sendChecked } from '../../internals/unfiltered.js';
import type { Guard } from '../../read/guard.js';
import type { ProtectedBuilder } from '../../read/rendering.js';
import type { ChangeSet } from '../checks/change-set.js';
import { UpdateCheck } from '../checks/update-check.js';
import { runInsert } from '../statements/insert.js';
import { isUpsert } from '../statements/inserted-rows.js';
import { divertWrites, hasSql, runnerFor, sendingThrough } from '../statements/plain-builders.js';
import { Statement } from '../statements/statement.js';
import { insertedValues } from '../statements/statement-values.js';
import { updateOf } from '../statements/update.js';
import { denyingFirst } from '../statements/violations.js';
import type { SubjectChecks } from './subject-checks.js';

/**
 * Sends the statements that TypeORM writes for subjects that have been admitted. Most go as they
 * are. An insert tells its check which rows it made, and SQL among the values is protected.
 */
export class SubjectStatements {
  /** For TypeORM's loader and executor. */
  readonly runner: QueryRunner;
  /** The identifiers of the rows that this save has inserted. */
  readonly inserted = new Set<unknown>();
  private lastTable?: string;
  private hasInserted = false;

  constructor(
    private readonly set: ChangeSet,
    private readonly guard: Guard,
    private readonly checks: SubjectChecks,
  ) {
    const { connection } = set;
    const manager = plainManager(connection.catalog.dataSource, runnerFor(connection));
    const create = manager.createQueryBuilder.bind(manager) as (...args: unknown[]) => object;
    const createQueryBuilder = (...args: unknown[]): object =>
      args.length > 0 ? create(...args) : divertWrites(create(), (write) => this.execute(write));
    this.runner = runnerFor(connection, {
      manager: Object.assign(manager, { createQueryBuilder }),
    });
  }

  private execute(builder: OpenBuilder): Promise<unknown> {
    const { callListeners } = builder.expressionMap;
    const metadata = mainMetadataOf(builder.expressionMap);
    // Only what TypeORM writes to keep a tree whole has its listeners on.
    if (!metadata || metadata.isClosureJunction || callListeners) return builder.execute();
    const send = (): Promise<QueryResult> =>
      this.set.connection.step(() => this.send(builder, metadata));
    return sendingThrough(builder, this.runner, send).execute();
  }

  private async send(builder: OpenBuilder, metadata: EntityMetadata): Promise<QueryResult> {
    const { set, checks } = this;
    const { connection } = set;
    const { queryType, valuesSet, whereEntities } = builder.expressionMap;
    const rows = valuesSet ? [valuesSet as ObjectLiteral].flat() : [];
    const isPlain = !rows.some((row: ObjectLiteral) => hasSql(metadata, row));
    const check = queryType === 'insert' ? checks.insertInto(metadata) : undefined;
    const keys =
      queryType === 'insert' || this.inserted.has(whereEntities[0])
        ? undefined
        : checks.confinementOf(metadata);
    await this.keepEarlierInserts(queryType, metadata);

    if (queryType === 'insert' && (check?.isNeeded || !isPlain)) {
      const statement = this.statementOf(builder, isPlain);
      if (isUpsert(statement))
        throw new AccessRuleError('SQL in a saved value must be a plain expression.');
      return check?.isNeeded
        ? runInsert(set, statement, check, insertedValues(statement).values)
        : statement.run({});
    }
    const write = (): Promise<QueryResult> => {
      if (isPlain && !keys)
        return sendChecked(connection.runner, ...builder.getQueryAndParameters(), true);
      const statement = this.statementOf(builder, false);
      const sql = statement.rowSql();
      return statement.run({ sql, condition: keys && sql.hasKey(metadata.primaryColumns, keys) });
    };
    if (queryType !== 'update') return write();
    return denyingFirst(connection, write, (violation) => this.judgeUnwritten(builder, violation));
  }

  private async judgeUnwritten(builder: OpenBuilder, violation: Violation): Promise<void> {
    if (this.inserted.has(builder.expressionMap.whereEntities[0])) return;
    const { set } = this;
    const change = updateOf(this.statementOf(builder, true), 'none');
    const check = new UpdateCheck(set, { ...change, passesOver: 'forbidden' });
    if (!check.isNeeded) return;
    await check.before();
    await check.judgeUnwritten(change.values![0]!, violation);
  }

  /** Whether a row that a constraint keeps out is forbidden may depend on the rows made before it. */
  private async keepEarlierInserts(
    queryType: string,
    { tablePath }: EntityMetadata,
  ): Promise<void> {
    const table = `${queryType} ${tablePath}`;
    if (this.hasInserted && table !== this.lastTable && this.checks.isNeeded)
      await this.set.connection.mark();
    this.lastTable = table;
    this.hasInserted ||= queryType === 'insert';
  }

  private statementOf(builder: OpenBuilder, isPlain: boolean): Statement {
    const { guard, set } = this;
    return Statement.of(guard.protect(builder, guard) as ProtectedBuilder, set.connection, isPlain);
  }
}
