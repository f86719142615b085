import type { DataSource, ObjectLiteral, QueryRunner } from 'typeorm';
import { toDriverSql } from '../internals/builder.js';
import { vouchFor } from '../internals/vouching.js';
import type { Parameters } from './parameters.js';

/** Runs a select of the library's own, which is made of the rules' conditions. */
export function selectRows(
  dataSource: DataSource,
  sql: string,
  parameters: Parameters,
  runner?: QueryRunner,
): Promise<ObjectLiteral[]> {
  const [text, values] = toDriverSql(dataSource, sql, parameters.copyTo({}));
  return vouchFor(() => dataSource.query(text, values, runner));
}
