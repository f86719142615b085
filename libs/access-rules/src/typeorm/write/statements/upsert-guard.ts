import { and, FALSE, TRUE } from '../../../sql/condition.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import type { Edit } from '../../read/walker/plan.js';
import { isAmong } from '../rows/columns.js';
import type { Key, RowSql, RowTest } from '../rows/row-sql.js';
import type { Assignment } from './assignments.js';
import type { Amendment, Statement } from './statement.js';
import type { SetClause } from './statement-values.js';

/** Rows in which an upsert leaves a column as it is. */
export interface Kept {
  readonly column: ColumnMetadata;
  readonly assignment: Assignment;
  /** Absent for all rows. */
  readonly keys?: readonly Key[];
}

/**
 * Makes an upsert raise an error at a conflict with a row for which `mayMeet` does not hold. With
 * `isBlind`, it must not show whether a row's values were the same already.
 */
export function guardUpsert(
  statement: Statement,
  mayMeet: RowTest,
  kept: readonly Kept[] = [],
  isBlind = false,
): Amendment {
  const { plan, metadata, connection } = statement;
  const { primaryColumns } = metadata;
  const sql = statement.rowSql();
  const first = sql.column(primaryColumns[0]!);
  const text = (at: number, rank: number, added: string): Edit => ({
    at,
    rank,
    write: () => added,
  });

  const edits = kept.flatMap(({ column, assignment, keys: some }) => [
    text(
      assignment.start,
      3,
      `CASE WHEN ${some ? sql.hasKey(primaryColumns, some) : TRUE} THEN ${sql.column(column).sql} ELSE `,
    ),
    text(assignment.end, 2, ' END'),
  ]);
  const opening = `CASE WHEN ${mayMeet(sql)} THEN (`;
  const closing = `) ELSE ${connection.catalog.dialect.raise(first.sql)} END`;
  const { conflictUpdate: site, duplicateKeyUpdate } = plan.scan.insert;
  if (!site) {
    const guard = `${first.name} = IF(${opening}1=1${closing}, ${first.sql}, NULL), `;
    // Left to itself, MySQL renews such a column only if another has changed.
    const stamps = (isBlind ? metadata.columns.filter(({ onUpdate }) => onUpdate) : []).map(
      (column) => `${sql.column(column).name} = ${column.onUpdate!}, `,
    );
    edits.push(text(duplicateKeyUpdate!, 0, guard + stamps.join('')));
  } else if (site.kind === 'clause') {
    // Around the caller's own condition, which must not get to look at another row first.
    edits.push(text(site.start, 3, opening), text(site.end, 3, closing));
  } else edits.push(text(site.end, 3, ` WHERE ${opening}1=1${closing} `));
  return { sql, edits };
}

/** Holds at a conflict if the row's primary key will stay as it is, letter for letter. */
export function keepsKey({ metadata }: Statement, clause: SetClause, sql: RowSql): string {
  const { dialect } = sql.catalog;
  const assigned = metadata.primaryColumns.filter((column) => isAmong(column, clause.columns));
  return and(
    assigned.map((column) => {
      const assignment = clause.assignmentOf(column);
      if (!assignment?.isIncoming) return FALSE;
      const stored = sql.column(column);
      const sides = [stored.sql, assignment.text];
      // PostgreSQL also spells equal numbers in several ways.
      const isText = dialect.isStrictlyTyped || (stored.form === 'text' && !stored.isBinary);
      return sides.map((side) => (isText ? dialect.exactText(side) : side)).join(' = ');
    }),
  );
}
