import { and } from '../../../sql/condition.js';
import { type ColumnMetadata, endsOf } from '../../internals/metadata.js';
import type { PassedOver } from '../checks/change.js';
import type { ChangeSet } from '../checks/change-set.js';
import { JunctionCheck } from '../checks/junction-check.js';
import { referencedBy } from '../rows/columns.js';
import { byKeys, byValues, type NamedRows } from '../rows/named-rows.js';
import type { StoredRow } from '../rows/row-query.js';
import type { RowSql } from '../rows/row-sql.js';
import { FROM_SQL } from '../rows/values.js';
import { isUpsert } from './inserted-rows.js';
import type { Statement } from './statement.js';
import { insertedValues } from './statement-values.js';
import type { Run } from './update.js';

/** A write to the table of a many-to-many relation. */
export function planJunction(set: ChangeSet, statement: Statement, passesOver: PassedOver): Run {
  statement.askRules();
  const isDelete = statement.plan.scan.statement === 'delete';
  return isDelete ? planUnlink(set, statement, passesOver) : planLink(set, statement);
}

function planLink(set: ChangeSet, statement: Statement): Run {
  const { metadata, plan } = statement;
  const [owning, other] = endsOf(metadata);
  const isInsert = plan.scan.statement === 'insert' && !isUpsert(statement);
  const values = isInsert ? insertedValues(statement).values : undefined;
  const keysOf = (end: ColumnMetadata[]): unknown[][] =>
    values?.map((row) => end.map((column) => row.of(column) ?? FROM_SQL)) ?? [[FROM_SQL]];
  const added = { owners: keysOf(owning), targets: keysOf(other) };
  const owners = byValues(referencedBy(owning), added.owners);
  const check = new JunctionCheck(set, { kind: 'link', metadata, owners, added });
  return async () => {
    await set.admit([check]);
    return statement.run({});
  };
}

/** A link to a hidden row does not exist for the user, so it stays. */
function planUnlink(set: ChangeSet, statement: Statement, passesOver: PassedOver): Run {
  const { metadata } = statement;
  const [owning, other] = endsOf(metadata);
  let links: StoredRow[] = [];
  const find: NamedRows['find'] = (...request) => {
    const keys = new Map(links.map((link) => [link.identity(owning), link.texts(owning)]));
    return byKeys(referencedBy(owning), [...keys.values()]).find(...request);
  };
  const check = new JunctionCheck(set, { kind: 'link', metadata, owners: { find } });
  const { permit, sight, linkable } = check;
  const isReached = (sql: RowSql): string =>
    and([
      sql.pointsAt(owning, passesOver === 'forbidden' ? [permit, sight] : [sight]),
      sql.pointsAt(other, [linkable]),
    ]);
  // Then no link that is reached can be forbidden, and nothing needs a lock of ours.
  const fitsInWhere =
    set.isOneStatement &&
    !set.rules.catalog.dialect.locksSubqueries &&
    (passesOver === 'forbidden' || permit.followsFrom([sight])) &&
    ![permit, sight, linkable].some((one) => one.looksUp(metadata));
  return async () => {
    if (!check.isNeeded) return statement.run({});
    if (fitsInWhere) {
      const sql = statement.rowSql();
      return statement.run({ sql, condition: isReached(sql) });
    }
    await set.connection.begin();
    // A link is all key, so it cannot change after it was judged. The lock only gets past a snapshot.
    const lock = set.connection.isFresh ? undefined : 'change';
    links = await statement.rows(isReached).find(set.query(metadata), lock);
    await set.admit([check]);
    return statement.runOn(links);
  };
}
