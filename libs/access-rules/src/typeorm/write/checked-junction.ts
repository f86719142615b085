import type { EntityMetadata, QueryResult } from 'typeorm';
import { AccessDeniedError } from '../../errors/access-denied.error.js';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import { type ColumnMetadata, endsOf, rootOf, targetOf } from '../internals/metadata.js';
import { and, TRUE } from '../../sql/condition.js';
import { insertedRowsOf } from './inserted-rows.js';
import { linkableRows } from './links.js';
import { batchesOf, type RowQuery, storedValue } from './row-query.js';
import type { Statement } from './statement.js';
import { referencedBy } from './table.js';
import { onlyRows } from './target-rows.js';
import type { WriteContext } from './write-context.js';

/**
 * A many-to-many link is a part of the row on its owning side. Adding or removing one takes `EDIT`
 * on that row and `VIEW` on the other, from whichever side it is done.
 */
export async function checkedJunction(
  context: WriteContext,
  statement: Statement,
): Promise<QueryResult> {
  const { runner } = context;
  const { metadata: junction, plan } = statement;
  const [owning, other] = endsOf(junction);
  const unamended = await context.query(junction, (query) => ({ query }));
  const isOwnerLimited = await context.query(
    targetOf(owning),
    (query) => query.permitsInSight('EDIT') !== TRUE,
  );
  const isOtherLimited = await context.query(
    targetOf(other),
    (query) => query.isLinkable() !== TRUE,
  );
  if (!isOwnerLimited && !isOtherLimited) return statement.run(runner, unamended);

  if (plan.scan.statement === 'delete') return context.atomically(() => unlink(context, statement));
  const rows = plan.scan.statement === 'insert' ? insertedRowsOf(statement) : undefined;
  const valuesOf = (end: ColumnMetadata[]): unknown[][] =>
    rows!.map((row) => end.map((column) => storedValue(column, row, context.catalog)));
  if (!rows || [...valuesOf(owning), ...valuesOf(other)].flat().includes(undefined)) {
    throw new AccessRuleError(
      `The links in "${junction.tableName}" can only be inserted by value, or deleted. Use a relation builder.`,
    );
  }

  return context.atomically(async () => {
    if (isOwnerLimited) await requireEditable(context, owning, valuesOf(owning));
    if (isOtherLimited) {
      const [key, values] = [referencedBy(other), valuesOf(other)];
      const visible = await linkableRows(context, key, key, values);
      if (visible.length < batchesOf(values).flat().length) throw denial(owning);
    }
    return statement.run(runner, unamended);
  });
}

/** A link to a hidden row does not exist for the user, so it stays. */
async function unlink(context: WriteContext, statement: Statement): Promise<QueryResult> {
  const { metadata: junction, qualifier } = statement;
  const [owning, other] = endsOf(junction);
  const { catalog, mode, runner } = context;

  const links = await context.query(
    junction,
    (query) => {
      const endIs = (end: ColumnMetadata[], conditionOf: (target: RowQuery) => string): string => {
        const target = query.about(rootOf(targetOf(end)), catalog.escape('link_end'));
        const condition = conditionOf(target);
        if (condition === TRUE) return TRUE;
        const link = end.map(
          (column) =>
            `${target.keyColumn(column.referencedColumn!).sql} = ${query.keyColumn(column).sql}`,
        );
        return `EXISTS (SELECT 1 FROM ${catalog.table(target.metadata)} ${target.qualifier} WHERE ${and([...link, condition])})`;
      };
      query.select(junction.primaryColumns);
      // A save has already left out the links that it must not see.
      if (mode === 'save') return statement.lockRows(runner, query, TRUE);
      const ownerIs = (target: RowQuery): string =>
        mode === 'statement' ? target.permitsInSight('EDIT') : target.passes('VIEW');
      const condition = and([
        endIs(owning, ownerIs),
        endIs(other, (target) => target.isLinkable()),
      ]);
      return statement.lockRows(runner, query, condition);
    },
    qualifier,
  );

  const owners = [
    ...new Map(links.map((link) => [link.identity(owning), link.texts(owning)])).values(),
  ];
  const owner = rootOf(targetOf(owning));
  const rows = await context.query(owner, (query) => {
    describeOwner(query.forRows(owners.length).select(owner.primaryColumns));
    return query.run(runner, query.hasKey(referencedBy(owning), owners), catalog.dialect.rowLock);
  });
  const ledger = await context.ledger(owner);
  if (!rows.every((row) => ledger.clear(row, 'EDIT'))) throw denial(owning);
  return statement.run(runner, await onlyRows(context, statement, junction, links));
}

async function requireEditable(
  context: WriteContext,
  end: ColumnMetadata[],
  values: unknown[][],
): Promise<void> {
  const owner: EntityMetadata = rootOf(targetOf(end));
  const ledger = await context.ledger(owner);
  const rows = await context.lookUp(
    owner,
    referencedBy(end),
    values,
    describeOwner,
    context.catalog.dialect.rowLock,
  );
  const editable = rows.filter((row) => ledger.clear(row, 'EDIT'));
  if (editable.length < batchesOf(values).flat().length) throw denial(end);
}

function describeOwner(query: RowQuery): void {
  query.flag('permitted', query.permitsInSight('EDIT'));
}

function denial(owning: ColumnMetadata[]): AccessDeniedError {
  return new AccessDeniedError('EDIT', targetOf(owning).name);
}
