import { FALSE, TRUE } from '../../../sql/condition.js';
import { chunks } from '../../../util/lists.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import type { RowQuery, SelectOptions, StoredRow } from './row-query.js';
import type { Key, RowSql } from './row-sql.js';

/** Each row's old values are a branch of a CASE, which the database walks for every row. */
const ROWS_WITH_PREVIOUS = 500;

/** A row that a write has updated: as it was, and its key now. */
export interface ChangedRow {
  readonly before: StoredRow;
  readonly key: Key;
}

/** Reads updated rows again. With `hasPrevious`, the query's conditions see their old values too. */
export async function readChanged(
  query: RowQuery,
  rows: readonly ChangedRow[],
  hasPrevious: boolean,
  from?: SelectOptions['from'],
): Promise<StoredRow[]> {
  const found: StoredRow[][] = [];
  for (const batch of hasPrevious ? chunks(rows, ROWS_WITH_PREVIOUS) : [rows]) {
    const keys = batch.map(({ key }) => key);
    const where = (sql: RowSql): string => {
      sql.count = batch.length;
      sql.previous = (column) => previousOf(sql, column, batch);
      return from ? TRUE : sql.hasKey(query.metadata.primaryColumns, keys);
    };
    const read = await query.run(
      where,
      from ? { from } : { lock: 'latest', isByKeys: batch.length > 1 },
    );
    const wanted = from && new Set(keys.map((key) => JSON.stringify(key)));
    found.push(wanted ? read.filter((row) => wanted.has(row.identity())) : read);
  }
  return found.flat();
}

function previousOf(sql: RowSql, column: ColumnMetadata, rows: readonly ChangedRow[]): string {
  const { dialect } = sql.catalog;
  const { bind } = sql.parameters;
  const named = sql.column(column);
  const keyTexts = sql.metadata.primaryColumns.map((part) => dialect.keyText(sql.column(part)));
  const branches = rows.map(({ before, key }) => {
    const [text] = before.texts([column], 'exact');
    if (text === null) return '';
    const isRow = keyTexts.map((keyText, at) => dialect.exactText(keyText) + ` = ${bind(key[at])}`);
    return ` WHEN ${isRow.join(' AND ')} THEN ${dialect.fromValueText(named, text!, bind)}`;
  });
  // The branch that is never taken gives the others the column's type and collation.
  return `CASE WHEN ${FALSE} THEN ${named.sql}${branches.join('')} END`;
}
