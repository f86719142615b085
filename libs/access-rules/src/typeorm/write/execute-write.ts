import type { EntityMetadata, ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import { beginRun, guardOf } from '../read/guard.js';
import type { ProtectedBuilder } from '../read/rendering.js';
import { dataSourceOf, mainMetadataOf, runnerView, viewOf } from '../internals/builder.js';
import { fragmentAt } from '../../sql/scanner/syntax.js';
import { Catalog } from '../conditions/sql/catalog.js';
import { and, TRUE } from '../../sql/condition.js';
import { AskAhead } from './ask-ahead.js';
import { checkedDelete } from './checked-delete.js';
import { checkedInsert } from './checked-insert.js';
import { checkedJunction } from './checked-junction.js';
import { checkedUpdate } from './checked-update.js';
import { Connection } from './connection/connection.js';
import { mayReadOtherRows, readBackManager } from './read-back.js';
import { WriteSession } from './session.js';
import { Statement } from './statement.js';

/** Stands in for the SQL in TypeORM's `execute`, up to the moment it would be sent. */
const PLACEHOLDER = '/* protected write */';

/**
 * Runs a write builder. `execute` is TypeORM's own method: it calls the listeners and reads the
 * result as ever, and only the sending of the statement is taken over.
 */
export async function executeWrite(
  builder: ProtectedBuilder,
  execute: (builder: ProtectedBuilder) => Promise<unknown>,
): Promise<unknown> {
  beginRun(builder);
  const guard = guardOf(builder);
  const run = (session: WriteSession): Promise<unknown> => {
    const { runner } = session;
    const view = viewOf(builder, { getQueryAndParameters: () => [PLACEHOLDER, []] });
    const query = (sql: string, values?: unknown[], isStructured?: true): Promise<unknown> =>
      sql === PLACEHOLDER ? send(session, view) : runner.query(sql, values, isStructured!);
    const isReadBackLimited = session.mode === 'statement' && mayReadOtherRows(builder);
    view.queryRunner = runnerView(runner, {
      query: query as QueryRunner['query'],
      ...(isReadBackLimited && { manager: readBackManager(builder, runner) }),
    });
    return execute(view);
  };
  if (guard.session instanceof WriteSession) {
    const { session } = guard;
    return session.step(() => run(session));
  }

  const dataSource = dataSourceOf(builder);
  const catalog = Catalog.of(dataSource);
  // A denial must also undo what listeners wrote. sql.js may reopen its database at a commit, and
  // then forgets the new id before TypeORM has read it.
  const isEnclosed =
    (catalog.dialect.sharesConnection && builder.expressionMap.queryType === 'insert') ||
    dataSource.subscribers.some((subscriber) => subscriber.beforeInsert ?? subscriber.beforeUpdate);
  return Connection.use(
    dataSource,
    builder.queryRunner,
    () => askAhead(builder, catalog),
    (connection) => {
      const session = new WriteSession(catalog, guard.protections, connection, 'statement');
      return isEnclosed ? session.atomically(() => run(session)) : run(session);
    },
  );
}

async function askAhead(builder: ProtectedBuilder, catalog: Catalog): Promise<void> {
  const { queryType, valuesSet, onUpdate } = builder.expressionMap;
  const metadata = mainMetadataOf(builder.expressionMap);
  if (!metadata) return;
  const permissions =
    queryType === 'insert' ? ['CREATE'] : [queryType === 'update' ? 'EDIT' : 'DELETE'];
  const rows = typeof valuesSet === 'object' ? [valuesSet as ObjectLiteral].flat() : undefined;
  const ahead = new AskAhead(catalog, guardOf(builder).protections);
  await ahead.statement(metadata, onUpdate ? [...permissions, 'EDIT'] : permissions, rows);
  if (onUpdate || builder.expressionMap.returning || mayReadOtherRows(builder))
    await ahead.view(metadata);
}

async function send(session: WriteSession, builder: ProtectedBuilder): Promise<QueryResult> {
  const statement = await Statement.of(builder);
  if (isBookkeeping(session, statement)) return statement.runUnchecked(session.runner);
  if (!statement.isUnderstood) {
    throw new AccessRuleError(
      `Cannot tell for certain what this write changes: «${fragmentAt(statement.plan.sql, 0)}». ` +
        'Keep raw SQL to plain expressions and subqueries.',
    );
  }
  // Subqueries may bring rules of their own, which should answer before a transaction starts.
  if (statement.plan.tables.length > 1) await statement.render();

  const result = await check(session, statement);
  // TypeORM goes on to call the listeners, which must not hear of a write that is then denied.
  if (session.mode === 'statement') await session.verify();
  return result;
}

async function check(session: WriteSession, statement: Statement): Promise<QueryResult> {
  const { target, builder } = statement;
  if (!target) return statement.run(session.runner);
  if (mainMetadataOf(builder.expressionMap)?.isJunction) {
    await assertOnlyJunction(session, target.entities);
    return checkedJunction(session, statement);
  }
  const { queryType } = builder.expressionMap;
  if (queryType === 'insert') return checkedInsert(session, statement);
  return queryType === 'update'
    ? checkedUpdate(session, statement)
    : checkedDelete(session, statement);
}

/** What TypeORM writes to keep a tree whole, or to clear the links of a row that is removed. */
function isBookkeeping({ mode }: WriteSession, { builder, target }: Statement): boolean {
  if (mode !== 'save' && mode !== 'remove') return false;
  const isLinkTable = (entity: EntityMetadata): boolean =>
    mode === 'remove' ? entity.isJunction : entity.isClosureJunction;
  if (target?.entities.some(isLinkTable)) return true;
  const { queryType, valuesSet } = builder.expressionMap;
  const path = mainMetadataOf(builder.expressionMap)?.materializedPathColumn?.propertyPath;
  return queryType === 'update' && !!path && Object.keys(valuesSet!).join() === path;
}

async function assertOnlyJunction(
  session: WriteSession,
  entities: readonly EntityMetadata[],
): Promise<void> {
  for (const entity of entities.filter(({ isJunction }) => !isJunction)) {
    const isFree = await session.query(
      entity,
      (query) => and([query.permits('CREATE'), query.permits('DELETE')]) === TRUE,
    );
    if (isFree) continue;
    throw new AccessRuleError(
      `The link table "${entity.tableName}" is also the entity ${entity.name}, which has rules. Write it as that entity.`,
    );
  }
}
