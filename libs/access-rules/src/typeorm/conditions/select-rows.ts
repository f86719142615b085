import type { DataSource, ObjectLiteral, QueryRunner } from 'typeorm';
import { toDriverSql } from '../internals/builder.js';
import { sendChecked } from '../internals/unfiltered.js';
import type { Parameters } from './parameters.js';

/** Runs a select of the library's own, which is made of the rules' conditions. */
export async function selectRows(
  dataSource: DataSource,
  sql: string,
  parameters: Parameters,
  given: QueryRunner | undefined = dataSource.manager.queryRunner,
): Promise<ObjectLiteral[]> {
  const [text, values] = toDriverSql(dataSource, sql, parameters.copyTo({}));
  const runner = given ?? dataSource.createQueryRunner();
  try {
    return (await sendChecked(runner, text, values)) as ObjectLiteral[];
  } finally {
    if (!given) await runner.release();
  }
}
