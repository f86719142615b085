import { AccessRuleError } from '../../../errors/access-rule.error.js';
import type { ExpressionMap } from '../../internals/builder.js';
import { DEFAULT_PERMISSIONS } from '../../conditions/default-permissions.js';
import { mapSettled } from '../../conditions/pending-rules.js';
import type { Protection } from '../../conditions/protection.js';
import type { Subject } from '../../conditions/subject.js';
import { CONDITION_END, CONDITION_START } from '../../../sql/scanner/marks.js';
import { fragmentAt } from '../../../sql/scanner/syntax.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { TRUE } from '../../../sql/condition.js';
import { chooseForm, keysOfPage } from './choose-form.js';
import type { Masking } from './masking.js';
import type { FollowUp, OuterQuery } from './outer-query.js';
import type { Placed } from './placed.js';
import { assertValuesStayInPlace, recall } from './placeholders.js';
import { type Edit, type EntityTable, type Plan, render } from './plan.js';
import { Proofs } from './proofs.js';

export type { Masking };

export interface WalkOptions {
  /** The caller's values. */
  readonly parameters: Record<string, unknown>;
  /** The builder that wrote the SQL, if one did. */
  readonly map?: ExpressionMap;
  readonly followUp?: FollowUp;
  /** The SQL is handed to the caller, and may come back inside another query. */
  readonly isHandedOut?: boolean;
  /** Tables in SQL that a protected builder handed out keep the conditions that it gave them. */
  readonly trustsStamps?: boolean;
  /** For a write that has judged its target itself: what to add in place of the rules' condition. */
  readonly additions?: (plan: Plan) => Additions;
}

export interface Additions {
  /** Conditions by the index of their site. */
  readonly conditions: ReadonlyMap<number, string>;
  readonly edits?: readonly Edit[];
}

export interface ProtectedSql {
  readonly sql: string;
  /** The values that the rules added. */
  readonly parameters: Record<string, unknown>;
}

/**
 * Protects a finished statement. It works on the text, after TypeORM has written it, so it makes
 * no difference how or when a table got there.
 */
export class AccessRuleWalker {
  constructor(
    private readonly catalog: Catalog,
    private readonly protections: readonly Protection[],
  ) {}

  /** Throws `PendingRules` while a rule has yet to answer. */
  walk(plan: Plan, outer: OuterQuery, options: WalkOptions, masking?: Masking): ProtectedSql {
    if (plan.unplaced.length > 0) this.refuseUnplaced(plan);

    const found = mapSettled(plan.tables, (table) =>
      this.conditionsFor(table, plan, outer, options),
    );
    const additions = options.additions?.(plan);
    const edits = [...(additions?.edits ?? []), ...(masking?.edits ?? [])];
    if (plan.joins.length > 0 && found.some(hasLookups)) {
      edits.push(...new Proofs(plan, found, this.catalog, masking).apply());
    }
    // SQL that is handed out may become part of a statement of any shape.
    if (this.protections.length === 1 && !options.isHandedOut) {
      chooseForm(plan, found, this.protections[0]!, this.catalog, options, masking);
    }

    const conditions: (string | undefined)[] = [];
    additions?.conditions.forEach((condition, site) => (conditions[site] = condition));
    // Names that never recur are added faster to an object without a prototype.
    const parameters: Record<string, unknown> = options.isHandedOut ? Object.create(null) : {};
    for (let index = 0; index < found.length; index++) {
      const text = textOf(found[index]!, parameters, options.isHandedOut);
      if (!text) continue;
      const table = plan.tables[index]!;
      const { site, reference } = table;
      // Outside its brackets the condition would see masked values.
      if (masking?.enclosed.has(table)) {
        edits.push({ at: reference.end, rank: 0, write: () => ` WHERE ${text}` });
      } else conditions[site] = conditions[site] ? `${conditions[site]} AND ${text}` : text;
    }

    recall(plan, this.protections[0]!, options.parameters, parameters);
    assertValuesStayInPlace(plan, options.parameters, this.catalog, !options.isHandedOut);
    return { sql: render(plan, conditions, edits), parameters };
  }

  private conditionsFor(
    table: EntityTable,
    plan: Plan,
    outer: OuterQuery,
    options: WalkOptions,
  ): Placed[] {
    const { role, qualifier, schema, isStamped } = table.reference;
    if (options.trustsStamps && isStamped && role !== 'target') return [];
    if (role === 'target' && (options.additions || table.site < 0)) return [];
    const isRead = plan.scan.statement === 'select';
    const rows = (role === 'from' && keysOfPage(options.map)) || table.namedRows;
    const conditions: Placed[] = [];
    for (const protection of this.protections) {
      const subjects =
        role === 'target'
          ? targetSubjects(table, plan, protection, options.map)
          : outer.subjects(table, protection, (isRead && protection.permission) || 'VIEW');
      for (const subject of subjects) {
        const move = this.catalog.moveOf(
          table.entities.length > 1 ? subject.metadata : table.entities[0]!,
          schema,
        );
        const condition = protection.condition(this.catalog, subject, qualifier, rows, move);
        conditions.push({ protection, options: { rows, move }, condition });
      }
    }
    return conditions;
  }

  /** Text that could not be read may do anything to a table, so any limit on it counts. */
  private refuseUnplaced({ sql, unplaced }: Plan): void {
    for (const protection of this.protections) {
      const permissions = [protection.permission ?? 'VIEW', ...Object.values(DEFAULT_PERMISSIONS)];
      for (const { entity, name } of unplaced) {
        const isLimited = permissions.some((permission) => {
          const subject = { metadata: entity, alias: entity.name, permission, isRoot: false };
          return protection.condition(this.catalog, subject, 'unplaced').sql !== TRUE;
        });
        if (!isLimited) continue;
        throw new AccessRuleError(
          `Cannot protect ${entity.name}: its table "${name.value}" is named in SQL that cannot be ` +
            `read for certain, «${fragmentAt(sql, name.start)}». Read it with a plain SELECT … FROM.`,
        );
      }
    }
  }
}

function hasLookups(ofTable: readonly Placed[]): boolean {
  return ofTable.some(({ condition }) => condition.hasLookups);
}

/** A table's conditions as one, whose values are added to `parameters`. Empty where all hold. */
function textOf(
  ofTable: readonly Placed[],
  parameters: Record<string, unknown>,
  isMarked?: boolean,
): string {
  let text = '';
  for (const { condition } of ofTable) {
    if (condition.sql === TRUE) continue;
    condition.parameters.copyTo(parameters);
    if (text) text += ' AND ';
    text += isMarked ? `${CONDITION_START}${condition.sql}${CONDITION_END}` : condition.sql;
  }
  return text;
}

function targetSubjects(
  { entities }: EntityTable,
  { scan }: Plan,
  protection: Protection,
  map: ExpressionMap | undefined,
): Subject[] {
  if (!protection.checksRoot) return [];
  const isSoft = map?.queryType === 'soft-delete' || map?.queryType === 'restore';
  const permissions = protection.permissionsFor(
    DEFAULT_PERMISSIONS[isSoft ? 'delete' : scan.statement],
  );
  return entities.flatMap((metadata) =>
    permissions.map((permission) => ({ metadata, alias: metadata.name, permission, isRoot: true })),
  );
}
