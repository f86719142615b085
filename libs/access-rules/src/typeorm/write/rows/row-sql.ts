import type { EntityMetadata } from 'typeorm';
import { and, FALSE, or, TRUE } from '../../../sql/condition.js';
import type { ValueColumn } from '../../../sql/dialects/write/write-dialect.js';
import { Parameters } from '../../conditions/parameters.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { kindOf } from '../../conditions/sql/column-kind.js';
import { type ColumnMetadata, rootOf, targetOf } from '../../internals/metadata.js';
import { partsOf, type Requirement, withoutTwins } from './requirement.js';

/** Some columns of a stored row, as text. */
export type Key = (string | null)[];

/** Writes a condition on one row. */
export type RowTest = (sql: RowSql) => string;

const FORMS: Partial<Record<string, ValueColumn['form']>> = {
  array: 'array',
  date: 'date',
  number: 'decimal',
  boolean: 'decimal',
};

/** Writes the parts of one statement that are about the rows of one table. */
export class RowSql {
  /** How many rows at most its conditions will be asked about. */
  count?: number;
  /** For `Previous`. Without it the rows are new. */
  previous?: (column: ColumnMetadata) => string;

  constructor(
    readonly catalog: Catalog,
    readonly metadata: EntityMetadata,
    readonly qualifier = catalog.table(metadata),
    readonly parameters = new Parameters(),
  ) {}

  /** For rows that are at hand. */
  meets(...requirements: readonly Requirement[]): string {
    return this.write(requirements, this.qualifier);
  }

  /** For a WHERE. Unless it names its rows by key, it may find them by the requirements. */
  narrowsTo(requirements: readonly Requirement[]): string {
    return this.write(requirements, Number.isFinite(this.count) ? this.qualifier : undefined);
  }

  /** The row that a foreign key points at meets the requirements. */
  pointsAt(foreignKey: readonly ColumnMetadata[], requirements: readonly Requirement[]): string {
    const isTarget = (end: RowSql): string =>
      and(
        foreignKey.map(
          (column) => `${end.column(column.referencedColumn!).sql} = ${this.column(column).sql}`,
        ),
      );
    return this.finds(rootOf(targetOf(foreignKey)), isTarget, requirements);
  }

  /** The row of another table that `isTarget` picks meets the requirements, or they ask nothing. */
  finds(
    metadata: EntityMetadata,
    isTarget: (end: RowSql) => string,
    requirements: readonly Requirement[],
  ): string {
    const { catalog, parameters } = this;
    const end = new RowSql(catalog, metadata, catalog.escape('link_end'), parameters);
    const condition = end.narrowsTo(requirements);
    if (condition === TRUE) return TRUE;
    const from = `${catalog.table(metadata)} ${end.qualifier}`;
    return `EXISTS (SELECT 1 FROM ${from} WHERE ${and([isTarget(end), condition])})`;
  }

  /** The columns hold one of these keys, which were read from the database. */
  hasKey(columns: readonly ColumnMetadata[], keys: readonly Key[]): string {
    if (keys.length === 0) return FALSE;
    const { catalog } = this;
    return catalog.dialect.keysIn(
      catalog.table(this.metadata),
      columns.map((column) => this.column(column)),
      keys as string[][],
      this.parameters.bind,
    );
  }

  /** The columns hold one of these rows of values, which are as the driver gets them. */
  holds(columns: readonly ColumnMetadata[], rows: readonly unknown[][]): string {
    const { catalog, metadata } = this;
    const { dialect } = catalog;
    const { bind } = this.parameters;
    const named = columns.map((column) => this.column(column));
    if (rows.length > 1 && dialect.rowsIn)
      return dialect.rowsIn(catalog.table(metadata), named, rows, bind);
    if (rows.length > 1 && named.length === 1)
      return dialect.inList(
        named[0]!.sql,
        rows.map(([value]) => value),
        false,
        bind,
      );
    return or(rows.map((row) => and(named.map(({ sql }, at) => `${sql} = ${bind(row[at])}`))));
  }

  /** Gives 1 for a row that passes the test, and makes the statement raise an error at any other. */
  insist(test: RowTest): string {
    const raise = this.catalog.dialect.raise(this.column(this.metadata.primaryColumns[0]!).sql);
    return `CASE WHEN ${test(this)} THEN 1 WHEN ${raise} THEN 0 END`;
  }

  column(column: ColumnMetadata): ValueColumn {
    const { databaseName, type } = column;
    const name = this.catalog.escape(databaseName);
    const isFloat = typeof type === 'string' && /^(float|double|real)/.test(type);
    const kind = kindOf(column, this.catalog.dataSource.driver);
    const form = isFloat ? 'float' : (FORMS[kind] ?? 'text');
    return {
      sql: `${this.qualifier}.${name}`,
      name,
      form,
      isBinary: kind === 'binary',
    };
  }

  private write(requirements: readonly Requirement[], atHand?: string): string {
    const { qualifier, parameters, count: rows, previous = 'none: the row is new' } = this;
    const open = withoutTwins(requirements);
    const asked = open.length > 1 ? partsOf(open) : open;
    const options = { rows, previous, atHand, isStart: atHand ? false : undefined } as const;
    return and(asked.map((one) => one.sql(qualifier, parameters, options)));
  }
}
