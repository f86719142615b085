import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { familyOf, rootOf } from '../internals/metadata.js';
import { Parameters } from '../conditions/parameters.js';
import { selectRows } from '../conditions/select-rows.js';
import { storedKeyOf } from '../conditions/stored-key.js';
import type { Catalog } from '../conditions/sql/catalog.js';
import { and, asFlag, FALSE, TRUE } from '../../sql/condition.js';
import { Lookups, type Row } from '../conditions/sql/lookups.js';

/** Conditions in one statement. PostgreSQL selects at most 1,664 columns. */
const BATCH = 500;

/** The row that has an object's key. */
export class StoredRow implements Row {
  readonly metadata: EntityMetadata;
  readonly qualifier: string;
  readonly lookups: Lookups;
  private readonly parameters = new Parameters();
  private readonly hasKey: string;

  constructor(
    private readonly catalog: Catalog,
    declared: EntityMetadata,
    object: ObjectLiteral,
    private readonly runner: QueryRunner | undefined,
  ) {
    this.metadata = rootOf(declared);
    this.qualifier = catalog.escape('judged_row');
    this.lookups = new Lookups(catalog, this.parameters.bind, this.qualifier);
    const parts = storedKeyOf(object, declared, catalog)?.map((part, index) => {
      const column = this.lookups.column(this, declared.primaryColumns[index]!);
      return `${column} = ${this.parameters.bind(part)}`;
    });
    this.hasKey = parts ? and(parts) : FALSE;
  }

  /** The class that the row is stored as, or `undefined` if there is no row. */
  async type(): Promise<EntityMetadata | undefined> {
    const children = familyOf(this.metadata).slice(1);
    const tests = children.map((child) => this.lookups.isOfType(this, [child]));
    const [exists, ...isOfType] = await this.meets([TRUE, ...tests]);
    return exists ? (children[isOfType.indexOf(true)] ?? this.metadata) : undefined;
  }

  async meets(conditions: readonly string[]): Promise<boolean[]> {
    const from = `${this.catalog.table(this.metadata)} ${this.qualifier}`;
    const results: boolean[] = [];
    for (let start = 0; start < conditions.length; start += BATCH) {
      const batch = conditions.slice(start, start + BATCH);
      const columns = batch.map((sql, index) => `${asFlag(sql)} AS c${index}`);
      const sql = `SELECT ${columns.join(', ')} FROM ${from} WHERE ${this.hasKey}`;
      const [row] = await selectRows(this.catalog.dataSource, sql, this.parameters, this.runner);
      results.push(...batch.map((_sql, index) => Number(row?.[`c${index}`]) === 1));
    }
    return results;
  }
}
