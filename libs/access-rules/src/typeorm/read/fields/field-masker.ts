import { and, TRUE } from '../../../sql/condition.js';
import { CONDITION_END, CONDITION_START } from '../../../sql/scanner/marks.js';
import { mapSettled } from '../../conditions/pending-rules.js';
import type { Condition, Protection } from '../../conditions/protection.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import type { Subject } from '../../conditions/subject.js';
import type { WalkOptions } from '../walker/access-rule.walker.js';
import type { Masking } from '../walker/masking.js';
import type { OuterQuery } from '../walker/outer-query.js';
import type { EntityTable, Plan } from '../walker/plan.js';
import { fieldCondition } from './field-conditions.js';
import { FieldPlan } from './field-plan.js';
import { fieldSubjects } from './field-subjects.js';
import { type Hidden, HiddenTable } from './hidden-table.js';
import { mayLoseType } from './joined-columns.js';
import { maskingOf } from './masking-of.js';
import { type RestrictedColumn, restrictedColumns } from './restrictions.js';
import type { TableUse } from './table-use.js';
import { mayReadTarget } from './target-reads.js';
import { refuseAfterColon, refuseUnplaced } from './unreadable-text.js';

interface Restriction {
  readonly protection: Protection;
  readonly subject: Subject;
  readonly restricted: RestrictedColumn;
}

export interface Masks {
  readonly masking: Masking;
  /** Their values are to be bound. */
  readonly conditions: readonly Condition[];
}

/** Works out which columns one statement must read as NULL, and in which rows. */
export class FieldMasker {
  private readonly conditions: Condition[] = [];

  constructor(
    private readonly plan: Plan,
    private readonly catalog: Catalog,
    private readonly protections: readonly Protection[],
    private readonly options: WalkOptions,
  ) {}

  /** Undefined where it reads no restricted field. Throws `PendingRules` until the rules answer. */
  masks(outer: OuterQuery): Masks | undefined {
    const { plan, catalog, options, conditions } = this;
    if (plan.unplaced.length > 0) refuseUnplaced(plan, catalog, this.protections);
    const found = mapSettled(plan.tables, (table) => this.restrictionsOf(table, outer));
    // A subquery in a raw select's list gets a condition, which would become part of its name.
    const keepsNames = !options.map && plan.tables[0]?.reference.role === 'nested';
    if (!keepsNames && found.every((restrictions) => restrictions.length === 0)) return undefined;

    const fields = FieldPlan.of(plan, catalog.dialect.syntax);
    const tables = mapSettled(found, (restrictions, index) => {
      const use = fields.byTable.get(plan.tables[index]!)!;
      if (fields.dialect.hasRowValues)
        refuseAfterColon(
          plan,
          use,
          restrictions.map(({ restricted }) => restricted),
          options,
        );
      return new HiddenTable(use, this.hiddenColumns(use, restrictions), fields, catalog);
    }).filter(({ columns }) => columns.size > 0);

    if (!keepsNames && tables.length === 0) return undefined;
    for (const { decisions } of this.protections) decisions.hasMasks ||= tables.length > 0;
    const masking = maskingOf(fields, tables, options.map);
    return masking && { masking, conditions };
  }

  private restrictionsOf(table: EntityTable, outer: OuterQuery): Restriction[] {
    const { plan, catalog, options } = this;
    const found: Restriction[] = [];
    const isTarget = table.reference.role === 'target';
    if (!isTarget && options.trustsStamps && table.reference.isStamped) return found;
    if (isTarget && !mayReadTarget(plan, table, catalog.dialect.syntax)) return found;
    for (const protection of this.protections) {
      const permission = (plan.scan.statement === 'select' && protection.permission) || 'VIEW';
      for (const subject of fieldSubjects(table, protection, permission, outer, options.followUp)) {
        for (const restricted of restrictedColumns(protection.decisions, subject)) {
          found.push({ protection, subject, restricted });
        }
      }
    }
    return found;
  }

  private hiddenColumns(use: TableUse, restrictions: readonly Restriction[]): Map<string, Hidden> {
    const names = restrictions.map(({ restricted }) => restricted.column.databaseName);
    const hidden = new Map<string, Hidden>();
    // A table that may be enclosed for one column gets the masks of all.
    const isWhole = names.some((name) => {
      const column = use.columns.get(name)!;
      return column.obstacle || (use.reads(name) && mayLoseType(column, this.catalog));
    });
    const needed = restrictions.filter((_one, index) => isWhole || use.reads(names[index]!));
    const conditions = mapSettled(needed, (restriction) => this.conditionOf(use, restriction));
    needed.forEach(({ restricted: { field, column } }, index) => {
      const sql = conditions[index]!;
      if (sql === TRUE) return;
      const known = hidden.get(column.databaseName);
      hidden.set(column.databaseName, {
        field: known?.field ?? field,
        condition: known ? and([known.condition, sql]) : sql,
      });
    });
    return hidden;
  }

  private conditionOf(
    { table, qualifier }: TableUse,
    { protection, subject, restricted }: Restriction,
  ): string {
    const { catalog } = this;
    const { entities, reference, namedRows: rows } = table;
    const move = catalog.moveOf(
      entities.length > 1 ? subject.metadata : entities[0]!,
      reference.schema,
    );
    const condition = fieldCondition(protection, catalog, subject, restricted, {
      qualifier,
      rows,
      move,
    });
    this.conditions.push(condition);
    const { sql } = condition;
    return this.options.isHandedOut && sql !== TRUE
      ? `${CONDITION_START}${sql}${CONDITION_END}`
      : sql;
  }
}
