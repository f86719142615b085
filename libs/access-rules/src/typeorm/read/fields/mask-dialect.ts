import type { Syntax } from '../../../sql/scanner/syntax.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { kindOf } from '../../conditions/sql/column-kind.js';
import type { ColumnMetadata } from '../../internals/metadata.js';

/** Where the value goes: to the caller, to a MIN or MAX that does, to a function, or anywhere. */
export type Purpose = 'result' | 'extreme' | 'argument' | 'operand';

export interface Mask {
  readonly sql: string;
  readonly condition: string;
  readonly column: ColumnMetadata;
  readonly purpose: Purpose;
}

/** What differs between the databases in hiding a column. */
export interface MaskDialect {
  /** The column where the condition holds, and else NULL, with as much of its type as can be kept. */
  mask(mask: Mask, catalog: Catalog): string;
  /** A result column with no alias is named by its text, and a masked one must be given a name. */
  readonly namesByText: boolean;
  /** A column with no alias is named as it is declared, not as the select spells it. */
  readonly namesAsDeclared: boolean;
  /** `e` is a value, and `e.f` may be the call `f(e)`. */
  readonly hasRowValues: boolean;
  /** `e.x` means the nearest `e`, and does not go on to an outer one if that has no `x`. */
  readonly bindsToAlias: boolean;
  /**
   * What a grouped select can do with an expression outside an aggregate: `anything`; repeat it, but
   * not in a subquery; or, unless the key is grouped, nothing that can be relied on.
   */
  readonly grouped: 'anything' | 'repeat' | 'nothing';
  /** An assignment sees what those before it have assigned. */
  readonly assignsInTurn: boolean;
  /** A CASE is not quite its column: an enum's sorts as text, and a number's MAX is of a wider type. */
  readonly losesTypes: boolean;
  /** A select's lock reaches the rows of its derived tables. */
  readonly locksDerivedTables: boolean;
}

export const SMALL_INTEGER = /^(?:tiny|small|medium)?int$/;

const postgres: MaskDialect = {
  // A CASE takes the name of its ELSE.
  mask: ({ sql, condition }) => `(CASE WHEN (${condition}) IS NOT TRUE THEN NULL ELSE ${sql} END)`,
  namesByText: false,
  namesAsDeclared: true,
  hasRowValues: true,
  bindsToAlias: true,
  grouped: 'repeat',
  assignsInTurn: false,
  losesTypes: false,
  locksDerivedTables: true,
};

const mysql: MaskDialect = {
  mask({ sql, condition, column, purpose }, { dataSource }) {
    // The MAX of a CASE is a BIGINT, which the driver gives as text. A double holds any INT.
    if (purpose === 'extreme' && SMALL_INTEGER.test(dataSource.driver.normalizeType(column))) {
      return `(CASE WHEN ${condition} THEN ${sql} + 0e0 END)`;
    }
    // A CASE would send the digits of a BIT in place of its bytes.
    const value = column.type === 'bit' && purpose === 'result' ? `CONCAT(${sql})` : sql;
    return `(CASE WHEN ${condition} THEN ${value} END)`;
  },
  namesByText: true,
  namesAsDeclared: false,
  hasRowValues: false,
  bindsToAlias: false,
  grouped: 'nothing',
  assignsInTurn: true,
  losesTypes: true,
  locksDerivedTables: false,
};

const sqlite: MaskDialect = {
  // A CASE has no affinity, so that 5 would not equal '5'. A cast and a subquery have one.
  mask({ sql, condition, column, purpose }, catalog) {
    const { driver } = catalog.dataSource;
    const kind = kindOf(column, driver);
    let masked = `CASE WHEN ${condition} THEN ${sql} END`;
    if (purpose === 'operand') {
      if (kind === 'number' || kind === 'boolean') masked = `CAST(${masked} AS NUMERIC)`;
      else if (/char|clob|text/.test(driver.normalizeType(column)))
        masked = `CAST(${masked} AS TEXT)`;
      else masked = `(SELECT ${sql} WHERE ${condition})`;
    }
    return `(${masked}${column.collation ? ` COLLATE ${catalog.escape(column.collation)}` : ''})`;
  },
  namesByText: true,
  namesAsDeclared: true,
  hasRowValues: false,
  bindsToAlias: false,
  grouped: 'anything',
  assignsInTurn: false,
  losesTypes: false,
  locksDerivedTables: true,
};

export const MASK_DIALECTS: Record<Syntax, MaskDialect> = { postgres, mysql, sqlite };
