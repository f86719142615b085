import type { EntityMetadata, QueryResult } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { TRUE } from '../../../sql/condition.js';
import { CONDITION_END, CONDITION_START } from '../../../sql/scanner/marks.js';
import { fragmentAt } from '../../../sql/scanner/syntax.js';
import { mainMetadataOf, toDriverSql, viewOf } from '../../internals/builder.js';
import { type ColumnMetadata, rootOf } from '../../internals/metadata.js';
import { type ProtectedBuilder, renderProtected } from '../../read/rendering.js';
import { type Edit, type EntityTable, type Plan, planOf, render } from '../../read/walker/plan.js';
import type { Connection } from '../connection/connection.js';
import type { NamedRows } from '../rows/named-rows.js';
import type { StoredRow } from '../rows/row-query.js';
import { RowSql } from '../rows/row-sql.js';
import { assignmentsOf } from './assignments.js';

/** What a write adds to its statement, having judged the target's rows itself. */
export interface Amendment {
  /** What has bound the additions' values. */
  readonly sql?: RowSql;
  /** For the WHERE. */
  readonly condition?: string;
  readonly edits?: readonly Edit[];
}

/** The rank of an edit that follows all others at its position. */
export const LAST = 9;

/** A write as TypeORM has written it. It is written once, since writing an insert draws uuids. */
export class Statement {
  readonly plan: Plan;
  /** Absent if the table is no entity's. */
  readonly target?: EntityTable;

  /** Throws `PendingRules` while the rules of an embedded builder have yet to answer. */
  static of(builder: ProtectedBuilder, connection: Connection, isPlain = false): Statement {
    const text = builder.unprotectedQuery();
    const statement = new Statement(builder, connection, text, isPlain);
    if (statement.plan.scan.tables.some(({ role }) => role === 'target')) return statement;
    throw new AccessRuleError(
      `Cannot tell for certain what this write changes: «${fragmentAt(text, 0)}». ` +
        'Keep raw SQL to plain expressions and subqueries.',
    );
  }

  /** `isPlain`: none of its SQL is the caller's, so it reads nothing that needs protecting. */
  private constructor(
    readonly builder: ProtectedBuilder,
    readonly connection: Connection,
    text: string,
    private readonly isPlain: boolean,
  ) {
    this.plan = planOf(text, connection.catalog);
    this.target = this.plan.tables.find(({ reference }) => reference.role === 'target');
  }

  /** The entity that the builder names, where the values are needed to judge the write. */
  get metadata(): EntityMetadata {
    const metadata = mainMetadataOf(this.builder.expressionMap);
    const { entities, reference } = this.target!;
    if (metadata && entities.includes(rootOf(metadata))) return metadata;
    throw new AccessRuleError(
      `Cannot check a write to the table "${reference.name.value}" by that name. ` +
        `Name its entity, ${entities[0]!.name}.`,
    );
  }

  /** For additions that are about the target's rows. */
  rowSql(): RowSql {
    const { reference, namedRows } = this.target!;
    const sql = new RowSql(this.connection.catalog, rootOf(this.metadata), reference.qualifier);
    sql.count = namedRows;
    return sql;
  }

  /** The SQL with its reads protected, and its target limited by the rules or as amended. */
  render(amendment?: Amendment): [string, unknown[]] {
    const { builder, plan, connection } = this;
    const { condition = TRUE, edits } = amendment ?? {};
    const conditions = new Map(condition === TRUE ? [] : [[this.target!.site, condition]]);
    const { sql, parameters, given } = this.isPlain
      ? {
          sql: render(
            plan,
            plan.sites.map((_, site) => conditions.get(site)),
            edits,
          ),
          parameters: {},
          given: builder.unprotectedParameters(),
        }
      : renderProtected(viewOf(builder, { unprotectedQuery: () => plan.sql }), {
          additions: amendment && (() => ({ conditions, edits })),
        });
    amendment?.sql?.parameters.copyTo(given);
    return toDriverSql(connection.catalog.dataSource, sql, Object.assign(given, parameters));
  }

  /** Puts its reads to the rules. Throws `PendingRules` until they have answered. */
  askRules(): void {
    if (!this.isPlain)
      renderProtected(viewOf(this.builder, { unprotectedQuery: () => this.plan.sql }), {
        additions: () => ({ conditions: new Map() }),
      });
  }

  async run(amendment?: Amendment, prefix = ''): Promise<QueryResult> {
    const [sql, values] = await this.connection.answer(() => this.render(amendment));
    return this.connection.send(prefix + sql, values);
  }

  /** Runs it on these rows. Its own WHERE has found them, and might find others the second time. */
  runOn(rows: readonly StoredRow[]): Promise<QueryResult> {
    const { site } = this.target!.reference;
    const { sql: text } = this.plan;
    const statement =
      site?.kind === 'clause'
        ? this.withText(`${text.slice(0, site.start)} ${TRUE} ${text.slice(site.end)}`)
        : this;
    const sql = this.rowSql();
    const keys = rows.map(({ key }) => key);
    return statement.run({ sql, condition: sql.hasKey(this.metadata.primaryColumns, keys) });
  }

  /** The rows that an update or delete names. `limit` may narrow them. */
  rows(limit?: (sql: RowSql) => string): NamedRows {
    const find: NamedRows['find'] = async (query, lock, among = []) => {
      const sql = this.rowSql();
      const lookup = this.asDelete();
      const at = lookup.target!.reference.start - 'DELETE FROM '.length;
      const [start, end] = query.locking(sql, lock);
      const selection = query.selection(sql);
      const edits = [
        { at, until: at + 'DELETE'.length, rank: 0, write: () => `SELECT ${selection}` },
        { at: lookup.plan.scan.end, rank: LAST, write: () => end },
      ];
      const condition = limit ? limit(sql) : sql.narrowsTo(among);
      return query.rowsOf((await lookup.run({ sql, condition, edits }, start)).records);
    };
    return { find };
  }

  /** With TypeORM's own step of the version reading the stored one, even where that is hidden. */
  withTrueVersion({ databaseName }: ColumnMetadata): Statement {
    const { sql } = this.plan;
    const step = assignmentsOf(this.plan, this.connection.catalog.dialect.syntax).findLast(
      ({ names }) => names.includes(databaseName.toLowerCase()),
    );
    const text = `${this.connection.catalog.escape(databaseName)} + 1`;
    if (step?.text !== text) return this;
    const marked = `${CONDITION_START}${text}${CONDITION_END}`;
    return this.withText(sql.slice(0, step.start) + marked + sql.slice(step.end));
  }

  /** With the same rows, which the walker takes for a target's. An edit then makes it a SELECT. */
  private asDelete(): Statement {
    const { sql, scan } = this.plan;
    const { start, end, site } = this.target!.reference;
    const head = sql.slice(0, start).replace(/(UPDATE|DELETE\s+FROM)\s*$/i, '');
    const where = site!.kind === 'clause' ? ` WHERE ${sql.slice(site!.start, site!.end)}` : '';
    const order = scan.hasReturning ? '' : ` ${sql.slice(site!.end, scan.end)}`;
    return this.withText(`${head}DELETE FROM ${sql.slice(start, end)}${where}${order}`);
  }

  private withText(text: string): Statement {
    return new Statement(this.builder, this.connection, text, this.isPlain);
  }
}
