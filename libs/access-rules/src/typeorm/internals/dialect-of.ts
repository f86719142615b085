import type { DataSource } from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import type { Dialect } from '../../sql/dialects/dialect.js';
import { mysql } from '../../sql/dialects/mysql.dialect.js';
import { postgres } from '../../sql/dialects/postgres.dialect.js';
import { sqlite } from '../../sql/dialects/sqlite.dialect.js';

const DIALECTS = new Map<string, Dialect>([
  ['postgres', postgres],
  ['mysql', mysql],
  ['mariadb', mysql],
  ['better-sqlite3', sqlite],
  ['sqlite', sqlite],
  ['sqljs', sqlite],
]);

export function isSupported(dataSource: DataSource): boolean {
  return DIALECTS.has(dataSource.options.type);
}

export function dialectOf(dataSource: DataSource): Dialect {
  const dialect = DIALECTS.get(dataSource.options.type);
  if (dialect) return dialect;
  throw new AccessRuleError(
    `Queries on the "${dataSource.options.type}" driver cannot be protected. ` +
      `Use one of ${[...DIALECTS.keys()].join(', ')}.`,
  );
}
