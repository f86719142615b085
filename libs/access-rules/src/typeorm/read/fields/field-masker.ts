import { and, TRUE } from '../../../sql/condition.js';
import { CONDITION_END, CONDITION_START } from '../../../sql/scanner/marks.js';
import { looseName } from '../../../sql/scanner/syntax.js';
import { mapSettled } from '../../conditions/pending-rules.js';
import type { Condition, Protection } from '../../conditions/protection.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import type { Subject } from '../../conditions/subject.js';
import type { Masking, WalkOptions } from '../walker/access-rule.walker.js';
import { OuterQuery } from '../walker/outer-query.js';
import type { EntityTable, Plan } from '../walker/plan.js';
import { fieldCondition } from './field-conditions.js';
import { FieldPlan } from './field-plan.js';
import { fieldSubjects, withView } from './field-subjects.js';
import { cannotHide, type Hidden, MaskWriter } from './mask-writer.js';
import { type RestrictedColumn, restrictedColumns } from './restrictions.js';
import type { TableUse } from './table-use.js';
import { mayReadTarget } from './target-reads.js';

interface Restriction {
  readonly protection: Protection;
  readonly subject: Subject;
  readonly restricted: RestrictedColumn;
}

export interface Masks extends Masking {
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
  masks(): Masks | undefined {
    const { plan, catalog, options, conditions } = this;
    if (plan.unplaced.length > 0) this.refuseUnplaced();
    const outer = new OuterQuery(options.map, options.followUp);
    const found = mapSettled(plan.tables, (table) => this.restrictionsOf(table, outer));
    if (found.every((restrictions) => restrictions.length === 0)) return undefined;

    const fields = FieldPlan.of(plan, catalog.dialect.syntax);
    const hidden = new Map<TableUse, Map<string, Hidden>>();
    mapSettled(found, (restrictions, index) => {
      const use = fields.byTable.get(plan.tables[index]!)!;
      if (fields.dialect.hasRowValues) this.refuseAfterColon(use, restrictions);
      const columns = this.hiddenColumns(use, restrictions);
      if (columns.size > 0) hidden.set(use, columns);
    });
    if (hidden.size === 0) return undefined;
    const { edits, enclosed } = new MaskWriter(fields, hidden, catalog).write();
    const hides = (table: EntityTable, column: string): boolean =>
      !!hidden.get(fields.byTable.get(table)!)?.has(column);
    return { edits, enclosed, hides, conditions };
  }

  private restrictionsOf(table: EntityTable, outer: OuterQuery): Restriction[] {
    const { plan, catalog, options } = this;
    const found: Restriction[] = [];
    const isTarget = table.reference.role === 'target';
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
    const isWhole = names.some((name) => use.columns.get(name)!.obstacle);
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

  /** In `list[1:salary]` the name looks like a parameter, and with no value it stays a column. */
  private refuseAfterColon(
    { table, source }: TableUse,
    restrictions: readonly Restriction[],
  ): void {
    const { plan, options } = this;
    for (const name of options.isHandedOut ? [] : plan.scan.placeholders.named) {
      if (Object.hasOwn(options.parameters, name)) continue;
      const parts = name.split('.').map(looseName);
      const named = restrictions.find(({ restricted: { column } }) =>
        [column.databaseName, source.label!.value].some((one) => parts.includes(looseName(one))),
      );
      if (!named) continue;
      const field = `${table.entities[0]!.name}.${named.restricted.field}`;
      const advice = 'Give the parameter a value, or put a space after the colon';
      throw cannotHide(field, plan.sql, plan.sql.indexOf(`:${name}`), advice);
    }
  }

  /** Text that could not be read may read any column. */
  private refuseUnplaced(): void {
    const { plan, catalog } = this;
    for (const protection of this.protections) {
      const permission = protection.permission ?? 'VIEW';
      for (const { entity, name } of plan.unplaced) {
        const subjects = [true, false].map((isRoot) => ({
          metadata: entity,
          alias: entity.name,
          permission,
          isRoot,
        }));
        for (const subject of withView(subjects)) {
          const limited = restrictedColumns(protection.decisions, subject).find(
            (restricted) =>
              fieldCondition(protection, catalog, subject, restricted, { qualifier: 'unplaced' })
                .sql !== TRUE,
          );
          if (!limited) continue;
          const advice = 'This SQL cannot be read for certain. Use a plain SELECT … FROM';
          throw cannotHide(`${entity.name}.${limited.field}`, plan.sql, name.start, advice);
        }
      }
    }
  }
}
