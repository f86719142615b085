import type { EntityMetadata } from 'typeorm';
import { and, FALSE, or, TRUE } from '../../../sql/condition.js';
import type { ValueColumn } from '../../../sql/dialects/write/write-dialect.js';
import { Parameters } from '../../conditions/parameters.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { isRoundedInLists, kindOf } from '../../conditions/sql/column-kind.js';
import { type ColumnMetadata, rootOf, targetOf } from '../../internals/metadata.js';
import type { Requirement } from './requirement.js';

/** Some columns of a stored row, as text. */
export type Key = (string | null)[];

const FORMS: Partial<Record<string, ValueColumn['form']>> = {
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

  meets(...requirements: readonly Requirement[]): string {
    const { qualifier, parameters, count, previous = 'none: the row is new' } = this;
    const open = requirements.filter(
      (one, index) =>
        !one.isAlways && requirements.findIndex((other) => one.equals(other)) === index,
    );
    return and(open.map((one) => one.sql(qualifier, parameters, { rows: count, previous })));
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
    const condition = end.meets(...requirements);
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
    const { bind } = this.parameters;
    const operands = columns.map((column) => this.column(column).sql);
    const isList = columns.length === 1 && rows.length > 1;
    if (isList && !isRoundedInLists(columns[0]!, this.catalog.dataSource)) {
      return this.catalog.dialect.inList(
        operands[0]!,
        rows.map(([value]) => value),
        false,
        bind,
      );
    }
    return or(rows.map((row) => and(operands.map((sql, at) => `${sql} = ${bind(row[at])}`))));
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
      databaseName,
      form,
      isBinary: kind === 'binary',
    };
  }
}
