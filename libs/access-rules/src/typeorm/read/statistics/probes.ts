import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { Parameters } from '../../conditions/parameters.js';
import { selectRows } from '../../conditions/select-rows.js';
import type { Form, SetSelect } from '../../conditions/sql/route.js';
import { MAX_SCANNED } from './choice.js';
import type { Hint } from './hints.js';
import { type Page, type PageEnd, spanOf } from './page.js';
import { orderOf, type Target } from './target.js';

export type Measures = Pick<Hint, 'scanned' | 'size' | 'isLarger'>;

/** For each millisecond that the statement took, a probe may read so many entries of an index. */
const ENTRIES_PER_MS = 500;
/** The same for the keys of a set, which may be a tree's. So many are counted in any case. */
const KEYS_PER_MS = 4;
const FEW_KEYS = 1_000;

/** The statements that measure. Each reads a bounded number of rows, through an index. */
export class Probes {
  /** `time`: the milliseconds that the statement takes in its usual form. */
  constructor(
    private readonly target: Target,
    private readonly runner: QueryRunner,
    private readonly time: number,
  ) {}

  /** Undefined if the page ends too far into its table, or its condition collects no set. */
  async ofPage(page: Page, { last, span }: PageEnd): Promise<Measures | undefined> {
    const least = span ?? (await this.rowsUpTo(page, last));
    if (least > MAX_SCANNED) return undefined;
    const limit = Math.max(least + 1, FEW_KEYS, this.budget(KEYS_PER_MS));
    // Where the keys are whole numbers, the table's first one tells the distance with no counting.
    const { select, order } = orderOf(page, this.target);
    const found = await this.sizes('each', limit, span ? `${select} ${order} LIMIT 1` : undefined);
    const scanned = span ? (spanOf(found?.first, last) ?? Infinity) : least;
    return found && scanned <= MAX_SCANNED
      ? { scanned, size: found.size, isLarger: found.isLarger }
      : undefined;
  }

  /** For a statement that might start from the keys that its associations permit. */
  async ofAssociations(): Promise<Measures | undefined> {
    const found = await this.sizes('drive', this.budget(ENTRIES_PER_MS));
    return found && { scanned: Infinity, size: found.size, isLarger: found.isLarger };
  }

  /** How many rows of the table come no later than a value of the page's order. */
  private async rowsUpTo(page: Page, last: unknown): Promise<number> {
    const limit = this.budget(ENTRIES_PER_MS);
    const parameters = new Parameters();
    const { select, column, order } = orderOf(page, this.target);
    const where = `WHERE ${column} ${page.isDescending ? '>=' : '<='} ${parameters.bind(last)}`;
    const sql = `SELECT ${countOf(`${select} ${where} ${order} LIMIT ${limit}`)} AS found`;
    const count = Number((await this.row(sql, parameters)).found);
    return count < limit ? count : Infinity;
  }

  /** Counts each set that `form` has to do with, up to `limit`, and runs the select `first` too. */
  private async sizes(form: Form, limit: number, first = 'SELECT 0') {
    const parameters = new Parameters();
    const sets: SetSelect[] = [];
    this.target.compile({ form, sets }, parameters);
    if (sets.length === 0) return undefined;
    const counts = sets.map((set, index) => `${countOf(set(limit))} AS size${index}`);
    const row = await this.row(`SELECT (${first}) AS found, ${counts.join(', ')}`, parameters);
    const sizes = sets.map((_, index) => Number(row[`size${index}`]));
    const size = sizes.reduce((sum, one) => sum + one);
    return { first: row.found as unknown, size, isLarger: sizes.includes(limit) };
  }

  private budget(perMillisecond: number): number {
    return Math.min(MAX_SCANNED, Math.ceil(this.time * perMillisecond) + 1);
  }

  private async row(sql: string, parameters: Parameters): Promise<ObjectLiteral> {
    return (await selectRows(this.target.catalog.dataSource, sql, parameters, this.runner))[0]!;
  }
}

function countOf(select: string): string {
  return `(SELECT COUNT(*) FROM (${select}) acl_rows)`;
}
