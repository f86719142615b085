import type { EntityMetadata, ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import type { Violation } from '../../../sql/dialects/write/write-dialect.js';
import { listOf } from '../../../util/lists.js';
import { mainMetadataOf, type OpenBuilder, toDriverSql } from '../../internals/builder.js';
import { plainManager } from '../../internals/unfiltered.js';
import type { Guard } from '../../read/guard.js';
import type { ProtectedBuilder } from '../../read/rendering.js';
import type { ChangeSet } from '../checks/change-set.js';
import { UpdateCheck } from '../checks/update-check.js';
import type { Values } from '../rows/values.js';
import { runInsert } from '../statements/insert.js';
import { isUpsert } from '../statements/inserted-rows.js';
import {
  deletingByList,
  divertWrites,
  hasSql,
  runnerFor,
  sendingThrough,
} from '../statements/plain-builders.js';
import { Statement } from '../statements/statement.js';
import { insertedValues, SetClause } from '../statements/statement-values.js';
import { updateOf } from '../statements/update.js';
import { denyOrThrow } from '../statements/violations.js';
import type { SubjectChecks } from './subject-checks.js';

/** The statements of which TypeORM sends one for each row, side by side. */
const BY_ROW = ['update', 'soft-delete', 'restore'];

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
    const create = manager.createQueryBuilder.bind(manager);
    const createQueryBuilder = (...args: never[]): object =>
      args.length > 0
        ? create(...(args as []))
        : divertWrites(deletingByList(create()), (write) => this.execute(write));
    this.runner = runnerFor(connection, {
      manager: Object.assign(manager, { createQueryBuilder }),
    });
  }

  private execute(builder: OpenBuilder): Promise<unknown> {
    const { callListeners, queryType, valuesSet } = builder.expressionMap;
    const metadata = mainMetadataOf(builder.expressionMap);
    // Only what TypeORM writes to keep a tree whole has its listeners on.
    if (!metadata || metadata.isClosureJunction || callListeners) return builder.execute();
    const { connection } = this.set;
    const rows = valuesSet ? listOf(valuesSet as ObjectLiteral) : [];
    const isPlain = !rows.some((row) => hasSql(metadata, row));
    const fence = isPlain && BY_ROW.includes(queryType) && connection.whileOpen;
    if (fence) builder.expressionMap.extraAppendedAndWhereCondition = fence;
    const work = (): Promise<QueryResult> => this.send(builder, metadata, isPlain, !!fence);
    // Two may be about one row. They keep their order side by side only if neither waits on its way.
    const isHarmless = !!fence && !this.checks.confinementOf(metadata);
    return sendingThrough(builder, this.runner, () => connection.step(work, isHarmless)).execute();
  }

  private async send(
    builder: OpenBuilder,
    metadata: EntityMetadata,
    isPlain: boolean,
    isFenced: boolean,
  ): Promise<QueryResult> {
    const { connection } = this.set;
    const { queryType } = builder.expressionMap;
    const { abortsOnError } = connection.catalog.dialect;
    if (abortsOnError && this.followsInserts(queryType, metadata)) await connection.mark();
    if (queryType === 'insert') return this.insert(builder, metadata, isPlain);
    try {
      const result = await this.change(builder, metadata, isPlain);
      // The fence must not drop a change in silence.
      if (isFenced && result.affected === 0) await connection.assertOpen();
      return result;
    } catch (error) {
      if (queryType !== 'update') throw error;
      return denyOrThrow(connection, error, (violation) => this.judgeUnwritten(builder, violation));
    }
  }

  private insert(
    builder: OpenBuilder,
    metadata: EntityMetadata,
    isPlain: boolean,
  ): Promise<QueryResult> {
    const { set } = this;
    const check = this.checks.insertInto(metadata);
    if (isPlain && !check?.isNeeded) return this.sendAsItIs(builder);
    const statement = this.statementOf(builder, isPlain);
    if (isUpsert(statement))
      throw new AccessRuleError('SQL in a saved value must be a plain expression.');
    return check?.isNeeded
      ? runInsert(set, statement, check, insertedValues(statement).values)
      : statement.run({});
  }

  private change(
    builder: OpenBuilder,
    metadata: EntityMetadata,
    isPlain: boolean,
  ): Promise<QueryResult> {
    const isNew = this.inserted.has(builder.expressionMap.whereEntities[0]);
    if (isNew) {
      const values = (): Values => new SetClause(this.statementOf(builder, true)).values();
      this.checks.insertInto(metadata)?.recordUpdate(values);
    }
    const keys = isNew ? undefined : this.checks.confinementOf(metadata);
    if (isPlain && !keys) return this.sendAsItIs(builder);
    const statement = this.statementOf(builder, false);
    const sql = statement.rowSql();
    return statement.run({ sql, condition: keys && sql.hasKey(metadata.primaryColumns, keys) });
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
  private followsInserts(queryType: string, { tablePath }: EntityMetadata): boolean {
    const table = `${queryType} ${tablePath}`;
    const follows = this.hasInserted && table !== this.lastTable && this.checks.isNeeded;
    this.lastTable = table;
    this.hasInserted ||= queryType === 'insert';
    return follows;
  }

  /** A protected builder reuses the work on the text, which is the same for row after row. */
  private sendAsItIs(plain: OpenBuilder): Promise<QueryResult> {
    const builder = this.guard.protect(plain, this.guard) as ProtectedBuilder;
    const { connection } = this.set;
    const [sql, values] = [builder.unprotectedQuery(), builder.unprotectedParameters()];
    return connection.send(...toDriverSql(connection.catalog.dataSource, sql, values));
  }

  private statementOf(builder: OpenBuilder, isPlain: boolean): Statement {
    const { guard, set } = this;
    return Statement.of(guard.protect(builder, guard) as ProtectedBuilder, set.connection, isPlain);
  }
}
