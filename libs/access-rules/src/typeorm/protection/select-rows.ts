import type { DataSource, ObjectLiteral } from 'typeorm';
import { toDriverSql } from '../internals/builder.js';
import { vouchFor } from '../watch/vouching.js';
import type { Parameters } from './parameters.js';

/** Runs a select of the library's own, which is made of the rules' conditions. */
export function selectRows(
  dataSource: DataSource,
  sql: string,
  parameters: Parameters,
): Promise<ObjectLiteral[]> {
  return vouchFor(() => dataSource.query(...toDriverSql(dataSource, sql, parameters.copyTo({}))));
}
