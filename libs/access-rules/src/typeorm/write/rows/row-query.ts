import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { and, asFlag, FALSE, TRUE } from '../../../sql/condition.js';
import { identityOf } from '../../../util/lists.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { toDriverSql } from '../../internals/builder.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import type { Connection } from '../connection/connection.js';
import { partsOf, type Requirement } from './requirement.js';
import { type Key, RowSql, type RowTest } from './row-sql.js';
import { asKey } from './values.js';

/** How a column is read: as a key, as text that tells any change, or as the driver has it. */
type Reading = 'key' | 'exact' | 'raw';

/** What a query reads of a row: a column by its name, or whether something holds. */
type Item = string | Requirement | RowTest;

export interface SelectOptions {
  /** `change`: the rows are about to be; `hold`: they must stay; `latest`: not the snapshot's. */
  readonly lock?: 'change' | 'hold' | 'latest';
  /** The condition names several rows by their primary key. */
  readonly isByKeys?: boolean;
  /** A select that stands in for the table. */
  readonly from?: (sql: RowSql) => string;
}

/** Keys are read for every row, so their names are not put together. No name has a NUL. */
function nameOf({ databaseName }: ColumnMetadata, reading: Reading): string {
  return reading === 'key' ? databaseName : `${reading}\0${databaseName}`;
}

/** What the library wants to know of some rows of a table: columns, and which requirements hold. */
export class RowQuery {
  private readonly items: ((sql: RowSql) => string)[] = [];
  private readonly places = new Map<Item, string>();
  private readonly tested: Requirement[] = [];
  private readonly assumed: Requirement[] = [];
  private filter?: RowTest;

  constructor(
    readonly connection: Connection,
    readonly metadata: EntityMetadata,
  ) {
    this.select(metadata.primaryColumns);
    if (metadata.discriminatorColumn) this.select([metadata.discriminatorColumn]);
  }

  select(columns: readonly ColumnMetadata[], reading: Reading = 'key'): this {
    const { dialect } = this.connection.catalog;
    for (const column of columns) {
      this.add(nameOf(column, reading), (sql) => {
        const named = sql.column(column);
        if (reading === 'raw') return named.sql;
        return reading === 'key' ? dialect.keyText(named) : dialect.valueText(named);
      });
    }
    return this;
  }

  test(...requirements: readonly (Requirement | undefined)[]): this {
    for (const part of requirements.flatMap((one) => one?.parts ?? [])) {
      const twin = this.tested.find((other) => other.equals(part));
      if (twin) this.places.set(part, this.places.get(twin)!);
      else this.tested.push(part);
      this.add(part, (sql) =>
        this.assumed.some((other) => other.equals(part)) ? '1' : asFlag(sql.meets(part)),
      );
    }
    return this;
  }

  /** Makes `run` leave out the rows that fail the test. */
  where(test: RowTest): this {
    this.filter = test;
    return this;
  }

  ask(test: RowTest): this {
    this.add(test, (sql) => asFlag(test(sql)));
    return this;
  }

  /** Makes the statement raise an error at a row that fails the test. */
  insist(test: RowTest): this {
    this.add('\0insisted', (sql) => sql.insist(test));
    return this;
  }

  /** Says that only rows which meet these will be found, so that no test need ask again. */
  assume(...requirements: readonly Requirement[]): this {
    this.assumed.push(...partsOf(requirements));
    return this.test(...requirements);
  }

  selection(sql: RowSql): string {
    return this.items.map((item, index) => `${item(sql)} AS acl_c${index}`).join(', ');
  }

  /** What a locking select starts and ends with. */
  locking(sql: RowSql, lock: SelectOptions['lock']): [string, string] {
    const { isFresh, catalog } = this.connection;
    const { dialect, dataSource } = catalog;
    if (!lock || lock === 'latest') return ['', lock && !isFresh ? dialect.lookupLock : ''];
    const keys = this.metadata.primaryColumns.map((column) => sql.column(column).sql);
    return [
      isFresh ? dialect.patientLock(dataSource.driver.version) : '',
      dialect.lockOrder(keys) + (lock === 'change' ? dialect.rowLock : dialect.holdLock),
    ];
  }

  /** `where` comes first, so it can tell `sql` what the other parts need to know. */
  async run(where: (sql: RowSql) => string, options: SelectOptions = {}): Promise<StoredRow[]> {
    const { connection, metadata } = this;
    const { catalog } = connection;
    const sql = new RowSql(catalog, metadata, catalog.escape('judged'));
    const condition = and([where(sql), this.filter?.(sql) ?? TRUE]);
    if (condition === FALSE) return [];
    const [start, end] = this.locking(sql, options.lock);
    // A table that TypeORM does not keep may lack the primary key that its entity has.
    const hint = end && options.isByKeys && metadata.synchronize ? catalog.dialect.byKeyHint : '';
    const from = options.from ? `(${options.from(sql)})` : catalog.table(metadata);
    const text = `SELECT ${this.selection(sql)} FROM ${from} ${sql.qualifier}${hint} WHERE ${condition}`;
    const [query, values] = toDriverSql(catalog.dataSource, text + end, sql.parameters.copyTo({}));
    return this.rowsOf((await connection.send(start + query, values)).records);
  }

  rowsOf(records: readonly ObjectLiteral[]): StoredRow[] {
    return records.map((record) => new StoredRow(this.metadata, record, this.places));
  }

  private add(name: Item, item: (sql: RowSql) => string): void {
    if (!this.places.has(name)) this.places.set(name, `acl_c${this.items.push(item) - 1}`);
  }
}

/** The answer of a `RowQuery` for one row. */
export class StoredRow {
  private knownKey?: Key;
  private knownIdentity?: string;

  constructor(
    readonly metadata: EntityMetadata,
    private readonly record: ObjectLiteral,
    private readonly places: ReadonlyMap<Item, string>,
  ) {}

  get key(): Key {
    return (this.knownKey ??= this.texts(this.metadata.primaryColumns));
  }

  /** The row's own class, in single-table inheritance. */
  get type(): EntityMetadata {
    const { metadata } = this;
    if (!metadata.discriminatorColumn) return metadata;
    const [text] = this.texts([metadata.discriminatorColumn]);
    const children = metadata.childEntityMetadatas;
    return children.find((child) => String(child.discriminatorValue) === text) ?? metadata;
  }

  texts(columns: readonly ColumnMetadata[], reading: 'key' | 'exact' = 'key'): Key {
    return columns.map((column) => this.read(nameOf(column, reading)) as string);
  }

  /** Equal for rows that are equal in these columns, by default those of the primary key. */
  identity(columns?: readonly ColumnMetadata[], reading?: 'exact'): string {
    if (!columns) return (this.knownIdentity ??= JSON.stringify(this.key));
    return JSON.stringify(this.texts(columns, reading));
  }

  /** As `identify` gives it for the loaded object. The columns must have been read raw. */
  objectIdentity(columns: readonly ColumnMetadata[], catalog: Catalog): string {
    const { driver } = catalog.dataSource;
    const values = columns.map((column) => {
      const loaded: unknown = driver.prepareHydratedValue(this.read(nameOf(column, 'raw')), column);
      return asKey(column, driver.preparePersistentValue(loaded, column), catalog);
    });
    return identityOf(values);
  }

  meets(requirement: Requirement): boolean {
    return requirement.parts.every((part) => this.passes(part));
  }

  passes(test: Requirement | RowTest): boolean {
    return Number(this.read(test)) === 1;
  }

  private read(name: Item): unknown {
    const place = this.places.get(name);
    if (place === undefined) throw new Error('A check reads what its query did not select.');
    return this.record[place];
  }
}
