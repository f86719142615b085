import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { fragmentAt } from '../../../sql/scanner/syntax.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import type { FieldPlan } from './field-plan.js';
import type { Purpose } from './mask-dialect.js';
import type { ColumnUse, TableUse } from './table-use.js';

/** A column that is hidden in some rows. */
export interface Hidden {
  readonly field: string;
  /** Holds in the rows where it is not. */
  readonly condition: string;
}

/** One table of a statement, and what is hidden in it from one user. */
export class HiddenTable {
  constructor(
    readonly use: TableUse,
    /** By the column's name in the table. */
    readonly columns: ReadonlyMap<string, Hidden>,
    readonly plan: FieldPlan,
    readonly catalog: Catalog,
  ) {}

  /** The first hidden column that cannot be masked where it is named, and where that is. */
  get obstacle(): { column: string; position: number } | undefined {
    const { use, plan } = this;
    for (const column of this.columns.keys()) {
      const mention = use.columns.get(column)!.obstacle;
      if (mention) return { column, position: plan.text.start(mention) };
    }
    if (use.obstacle === undefined) return undefined;
    return { column: [...this.columns.keys()][0]!, position: use.obstacle };
  }

  /** A column as the user may read it. */
  read({ column }: ColumnUse, purpose: Purpose): string {
    const sql = `${this.use.qualifier}.${this.catalog.escape(column.databaseName)}`;
    const condition = this.columns.get(column.databaseName)?.condition;
    return condition
      ? this.plan.dialect.mask({ sql, condition, column, purpose }, this.catalog)
      : sql;
  }

  /** What stands for `*`. `joined` has the aliases of the joins that mask some of the columns. */
  columnList(purpose: Purpose, joined?: ReadonlyMap<string, string>): string {
    const entries = [...this.use.columns].map(([name, column]) => {
      if (joined?.has(name)) return `${joined.get(name)}.${this.catalog.escape(name)}`;
      const value = this.read(column, purpose);
      return this.columns.has(name) ? `${value} AS ${this.catalog.escape(name)}` : value;
    });
    return entries.join(', ');
  }

  refuse(column: string, position: number, advice: string): never {
    const field = `${this.use.table.entities[0]!.name}.${this.columns.get(column)!.field}`;
    throw cannotHide(field, this.plan.text.sql, position, advice);
  }
}

export function cannotHide(
  field: string,
  sql: string,
  position: number,
  advice: string,
): AccessRuleError {
  return new AccessRuleError(
    `Cannot hide the field ${field} in «${fragmentAt(sql, position)}». ${advice}.`,
  );
}
