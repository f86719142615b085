import type { EntityMetadata, QueryResult, QueryRunner } from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import { whileEnclosedBy } from '../read/enclosure.js';
import { type ProtectedBuilder, renderProtected } from '../read/rendering.js';
import { dataSourceOf, mainMetadataOf, toDriverSql, viewOf } from '../internals/builder.js';
import { rootOf } from '../internals/metadata.js';
import { whenSettled } from '../conditions/pending-rules.js';
import { Catalog } from '../conditions/sql/catalog.js';
import { TRUE } from '../../sql/condition.js';
import { type Edit, type EntityTable, type Plan, planOf } from '../read/walker/plan.js';
import type { RowQuery, StoredRow } from './row-query.js';

/** What a write adds to its statement, having judged the target's rows itself. */
export interface Amendment {
  /** The query whose values the additions bind. */
  readonly query: RowQuery;
  readonly condition?: string;
  /** Where the condition goes, if not into the WHERE. */
  readonly site?: number;
  readonly edits?: readonly Edit[];
}

/** A write as TypeORM has written it. It is written once, since writing an insert draws uuids. */
export class Statement {
  readonly plan: Plan;
  /** Absent if the table is no entity's. */
  readonly target?: EntityTable;

  static async of(builder: ProtectedBuilder): Promise<Statement> {
    const write = (): string => whileEnclosedBy(builder, () => builder.unprotectedQuery());
    return new Statement(builder, await whenSettled(write));
  }

  private constructor(
    readonly builder: ProtectedBuilder,
    private readonly text: string,
  ) {
    this.plan = planOf(text, Catalog.of(dataSourceOf(builder)));
    this.target = this.plan.tables.find(({ reference }) => reference.role === 'target');
  }

  /** Whether the scanner has found what the statement changes. */
  get isUnderstood(): boolean {
    return this.plan.scan.tables.some(({ role }) => role === 'target');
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

  get qualifier(): string {
    return this.target!.reference.qualifier;
  }

  /** The SQL with its reads protected, and its target limited by the rules or as amended. */
  render(amendment?: Amendment): Promise<[string, unknown[]]> {
    return whenSettled(() => {
      const { condition = TRUE, site = this.target?.site, edits } = amendment ?? {};
      const conditions = new Map(condition === TRUE ? [] : [[site!, condition]]);
      const builder = viewOf(this.builder, { unprotectedQuery: () => this.text });
      const { sql, parameters, given } = renderProtected(builder, {
        additions: amendment && (() => ({ conditions, edits })),
      });
      amendment?.query.parameters.copyTo(given);
      return toDriverSql(dataSourceOf(builder), sql, Object.assign(given, parameters));
    });
  }

  async run(runner: QueryRunner, amendment?: Amendment): Promise<QueryResult> {
    const [sql, values] = await this.render(amendment);
    return runner.query(sql, values, true);
  }

  /** Runs it with no rule at all. */
  runUnchecked(runner: QueryRunner): Promise<QueryResult> {
    const { builder, text } = this;
    return runner.query(
      ...toDriverSql(dataSourceOf(builder), text, builder.unprotectedParameters()),
      true,
    );
  }

  /** Locks and reads the rows that an update or delete names and that meet `condition`. */
  async lockRows(runner: QueryRunner, query: RowQuery, condition: string): Promise<StoredRow[]> {
    // Written as a DELETE, so that the walker takes the table for a target, then made a SELECT.
    const { builder } = this;
    const table = this.text.slice(this.target!.reference.start, this.target!.reference.end);
    const rest = whileEnclosedBy(builder, () =>
      builder.replacePropertyNamesForTheWholeQuery(
        `${builder.createCteExpression()}DELETE FROM ${table}${builder.createWhereExpression()}` +
          `${builder.createOrderByExpression?.() ?? ''}${builder.createLimitExpression?.() ?? ''}`,
      ),
    );
    const lookup = new Statement(builder, rest);
    const at = lookup.target!.reference.start - 'DELETE FROM '.length;
    const { rowLock, lockOrder } = Catalog.of(dataSourceOf(builder)).dialect;
    const order = lockOrder(
      query.metadata.primaryColumns.map((column) => query.keyColumn(column).sql),
    );
    const edits = [
      { at, until: at + 'DELETE'.length, rank: 0, write: () => `SELECT ${query.selection}` },
      { at: lookup.plan.scan.end, rank: LAST, write: () => order + rowLock },
    ];
    return query.rowsOf((await lookup.run(runner, { query, condition, edits })).records);
  }
}

/** The rank of an edit that follows all others at its position. */
export const LAST = 9;
