import type { Mention } from '../../../sql/scanner/mentions.js';
import type { Block, Source } from '../../../sql/scanner/outline.js';
import type { Name } from '../../../sql/scanner/scan-result.js';
import { looseName } from '../../../sql/scanner/syntax.js';
import { type ColumnMetadata, familyOf } from '../../internals/metadata.js';
import type { EntityTable } from '../walker/plan.js';

/** How a statement reads one column of one of its tables. */
export interface ColumnUse {
  readonly column: ColumnMetadata;
  /** All that read it, or may. */
  readonly mentions: Mention[];
  /** Of a deletion date: the `IS NULL` filters, which go on seeing whether there is one. */
  readonly filters: Mention[];
  /** The first of the mentions that cannot be masked where it stands. */
  obstacle?: Mention;
}

/** How a statement reads one of its tables. */
export class TableUse {
  /** The stored columns in their order, by their name in the table. */
  readonly columns = new Map<string, ColumnUse>();
  /** Each `*` of a select list that can be written out. */
  readonly stars: Mention[] = [];
  /** All that may read the whole row in any other way. */
  readonly rows: Mention[] = [];
  /** Qualified names that the entity does not map. */
  readonly unmapped: Mention[] = [];
  /** The position of what keeps every column from being masked where it stands. */
  obstacle?: number;
  /** A condition that another protected builder wrote reads its real values. */
  hasEarlierCondition = false;

  private readonly byLooseName = new Map<string, ColumnUse[]>();

  constructor(
    readonly table: EntityTable,
    readonly block: Block,
    readonly source: Source,
    /** What its columns are qualified with, as SQL. */
    readonly qualifier: string,
  ) {
    for (const column of table.entities.flatMap(familyOf).flatMap(({ columns }) => columns)) {
      if (column.isVirtualProperty || this.columns.has(column.databaseName)) continue;
      const use = { column, mentions: [], filters: [] };
      const key = looseName(column.databaseName);
      this.columns.set(column.databaseName, use);
      this.byLooseName.set(key, [...(this.byLooseName.get(key) ?? []), use]);
    }
    if (block.isNatural || source.isDisguised) this.obstacle = table.reference.start;
  }

  get isTarget(): boolean {
    return this.table.reference.role === 'target';
  }

  /** The columns that a name may mean. */
  columnsLike({ value }: Name): readonly ColumnUse[] {
    return this.byLooseName.get(looseName(value)) ?? [];
  }

  readsWholeRow(mention: Mention, position: number): void {
    this.rows.push(mention);
    this.obstacle ??= position;
  }

  reads(column: string): boolean {
    const isWhole = this.obstacle !== undefined || this.stars.length > 0;
    const { mentions, filters } = this.columns.get(column)!;
    return isWhole || mentions.length + filters.length > 0;
  }
}
