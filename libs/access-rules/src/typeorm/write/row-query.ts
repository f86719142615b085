import { chunks, identityOf } from '../internals/lists.js';
import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { KeyColumn } from '../../sql/dialects/write/write-dialect.js';
import { toDriverSql } from '../internals/builder.js';
import type { ColumnMetadata } from '../internals/metadata.js';
import { Parameters } from '../conditions/parameters.js';
import type { Protection } from '../conditions/protection.js';
import type { Catalog } from '../conditions/sql/catalog.js';
import { kindOf } from '../conditions/sql/column-kind.js';
import { and, FALSE, or } from '../../sql/condition.js';
import { distinct } from './table.js';

/** Rows of values that one `matching` takes when each is a condition of its own. */
const COMPOSITE_BATCH = 500;

/** A stored row: some columns as text, and which of the conditions that were asked about hold. */
export class StoredRow {
  constructor(
    private readonly record: ObjectLiteral,
    private readonly columns: readonly ColumnMetadata[],
  ) {}

  texts(columns: readonly ColumnMetadata[]): (string | null)[] {
    return columns.map(({ databaseName }) => {
      const index = this.columns.findIndex((column) => column.databaseName === databaseName);
      return this.record[`acl_c${index}`] as string | null;
    });
  }

  /** Equal for rows that are equal in these columns. */
  identity(columns: readonly ColumnMetadata[]): string {
    return JSON.stringify(this.texts(columns));
  }

  holds(flag: string): boolean {
    return Number(this.record[`acl_${flag}`]) === 1;
  }
}

/** Builds one of the library's own statements about the rows of a table. */
export class RowQuery {
  /** The `columnId` of all that the conditions made so far read. */
  readonly reads = new Set<string>();
  readonly qualifier: string;
  private columns: ColumnMetadata[] = [];
  private readonly flags: string[] = [];
  private rows?: number;

  /** `isLocking`: the conditions' lookups must see the latest rows, not a snapshot. */
  constructor(
    private readonly catalog: Catalog,
    private readonly protections: readonly Protection[],
    readonly metadata: EntityMetadata,
    private readonly isLocking: boolean,
    qualifier?: string,
    readonly parameters = new Parameters(),
  ) {
    this.qualifier = qualifier ?? catalog.table(metadata);
  }

  /** For conditions on another table, inside this statement. */
  about(metadata: EntityMetadata, qualifier: string): RowQuery {
    return new RowQuery(
      this.catalog,
      this.protections,
      metadata,
      this.isLocking,
      qualifier,
      this.parameters,
    );
  }

  /** Says how many rows at most the conditions made from now on will be asked about. */
  forRows(count: number): this {
    this.rows = count;
    return this;
  }

  /** The row may be written, by a statement whose default permission is this one. */
  permits(statementDefault: string): string {
    return this.all((protection) =>
      protection.checksRoot ? protection.permissionsFor(statementDefault) : [],
    );
  }

  /** As `permits`, for a write that names the row by its key or hands it back: it must be visible. */
  permitsInSight(statementDefault: string): string {
    return and([this.permits(statementDefault), this.passes('VIEW')]);
  }

  /** The row passes under exactly this permission. */
  passes(permission: string): string {
    return this.all((protection) => (protection.checksRoot ? [permission] : []));
  }

  /** The row may be pointed at. */
  isLinkable(): string {
    return this.all((protection) => (protection.checksRelations ? ['VIEW'] : []), false);
  }

  /** The columns hold one of these keys, as `StoredRow.texts` gave them. */
  hasKey(columns: readonly ColumnMetadata[], keys: readonly (string | null)[][]): string {
    if (keys.length === 0) return FALSE;
    const { catalog } = this;
    const keyColumns = columns.map((column) => this.keyColumn(column));
    return catalog.dialect.keysIn(
      catalog.table(this.metadata),
      keyColumns,
      keys as string[][],
      this.parameters.bind,
    );
  }

  /** The columns hold one of these rows of values, as `storedValue` gave them. See `batchesOf`. */
  matching(columns: readonly ColumnMetadata[], rows: readonly unknown[][]): string {
    const { bind } = this.parameters;
    const operands = columns.map((column) => this.keyColumn(column).sql);
    if (columns.length === 1 && rows.length > 1) {
      return this.catalog.dialect.inList(
        operands[0]!,
        rows.map(([value]) => value),
        false,
        bind,
      );
    }
    return or(rows.map((row) => and(operands.map((sql, index) => `${sql} = ${bind(row[index])}`))));
  }

  select(columns: readonly ColumnMetadata[]): this {
    this.columns = distinct([...this.columns, ...columns]);
    return this;
  }

  flag(name: string, condition: string): this {
    this.flags.push(`CASE WHEN ${condition} THEN 1 ELSE 0 END AS acl_${name}`);
    return this;
  }

  get selection(): string {
    const { dialect } = this.catalog;
    const texts = this.columns.map(
      (column, index) => `${dialect.keyText(this.keyColumn(column))} AS acl_c${index}`,
    );
    return [...texts, ...this.flags].join(', ');
  }

  async run(runner: QueryRunner, condition: string, lock = ''): Promise<StoredRow[]> {
    if (condition === FALSE) return [];
    const table = this.catalog.table(this.metadata);
    const from = this.qualifier === table ? table : `${table} ${this.qualifier}`;
    const sql = `SELECT ${this.selection} FROM ${from} WHERE ${condition}${lock}`;
    const [text, values] = toDriverSql(this.catalog.dataSource, sql, this.parameters.copyTo({}));
    return this.rowsOf((await runner.query(text, values, true)).records);
  }

  rowsOf(records: readonly ObjectLiteral[]): StoredRow[] {
    return records.map((record) => new StoredRow(record, this.columns));
  }

  keyColumn(column: ColumnMetadata): KeyColumn {
    const { databaseName } = column;
    const name = this.catalog.escape(databaseName);
    const isBinary = kindOf(column, this.catalog.dataSource.driver) === 'binary';
    return { sql: `${this.qualifier}.${name}`, name, databaseName, isBinary };
  }

  /** Throws `PendingRules` while a rule has yet to answer. */
  private all(permissionsOf: (protection: Protection) => string[], isRoot = true): string {
    const { catalog, metadata, qualifier, reads, isLocking, rows, parameters } = this;
    const options = { reads, isLocking, rows };
    const conditions = this.protections.flatMap((protection) =>
      permissionsOf(protection).map((permission) => {
        const subject = { metadata, alias: metadata.name, permission, isRoot };
        return protection.compile(catalog, subject, qualifier, options, parameters).sql;
      }),
    );
    return and(conditions);
  }
}

/** What TypeORM will write for a column, or undefined if SQL or a default decides. */
export function storedValue(
  column: ColumnMetadata,
  values: ObjectLiteral,
  { dataSource }: Catalog,
): unknown {
  const given: unknown = column.getEntityValue(values);
  if (given === undefined || typeof given === 'function') return undefined;
  const value: unknown = dataSource.driver.preparePersistentValue(given, column);
  // Compared with a number, MySQL would read every text as one.
  const isText = kindOf(column, dataSource.driver) === 'text';
  return typeof value === 'bigint' || (isText && typeof value === 'number') ? String(value) : value;
}

/** The different rows of values that have no gap, in portions that `matching` can take. */
export function batchesOf(rows: readonly unknown[][]): unknown[][][] {
  const complete = rows.filter((row) =>
    row.every((value) => value !== null && value !== undefined),
  );
  const unique = [...new Map(complete.map((row) => [identityOf(row), row])).values()];
  if (unique.length === 0) return [];
  return unique[0]!.length === 1 ? [unique] : chunks(unique, COMPOSITE_BATCH);
}
