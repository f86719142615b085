import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { Parameters } from '../../conditions/parameters.js';
import { selectRows } from '../../conditions/select-rows.js';
import type { Form, SetSelect } from '../../conditions/sql/route.js';
import { type Page, type PageEnd, spanOf } from './page.js';
import { orderOf, type Target } from './target.js';

/** The statements that measure. Each reads a bounded number of rows, through an index. */
export class Probes {
  constructor(
    private readonly target: Target,
    private readonly runner: QueryRunner,
  ) {}

  /** How many rows of the table come no later than the page's last. `Infinity` if over `limit`. */
  async scanned(page: Page, { last, span }: PageEnd, limit: number): Promise<number> {
    const parameters = new Parameters();
    const { select, column, order } = orderOf(page, this.target);
    if (span !== undefined) {
      const { found } = await this.row(`SELECT (${select} ${order} LIMIT 1) AS found`, parameters);
      return spanOf(found, last) ?? Infinity;
    }
    const where = `WHERE ${column} ${page.isDescending ? '>=' : '<='} ${parameters.bind(last)}`;
    const rows = `${select} ${where} ${order} LIMIT ${limit + 1}`;
    const count = Number(
      (await this.row(`SELECT COUNT(*) AS found FROM (${rows}) acl_rows`, parameters)).found,
    );
    return count > limit ? Infinity : count;
  }

  /** How many keys `form` has to do with, each set counted up to `limit`. Undefined for no set. */
  async size(form: Form, limit: number): Promise<{ size: number; isLarger: boolean } | undefined> {
    const parameters = new Parameters();
    const sets: SetSelect[] = [];
    this.target.compile({ form, sets }, parameters);
    if (sets.length === 0) return undefined;
    const counts = sets.map(
      (set, index) => `(SELECT COUNT(*) FROM (${set(limit)}) acl_rows) AS size${index}`,
    );
    const sizes = Object.values(await this.row(`SELECT ${counts.join(', ')}`, parameters)).map(
      Number,
    );
    return { size: sizes.reduce((sum, size) => sum + size), isLarger: sizes.includes(limit) };
  }

  private async row(sql: string, parameters: Parameters): Promise<ObjectLiteral> {
    return (await selectRows(this.target.catalog.dataSource, sql, parameters, this.runner))[0]!;
  }
}
