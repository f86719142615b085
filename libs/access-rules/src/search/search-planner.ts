import type { EntityMetadata } from 'typeorm';
import { AccessDenied } from '../expression/access-denied.js';
import { AccessGranted } from '../expression/access-granted.js';
import { type Comparison, isTextOperator } from '../expression/comparison.js';
import type { CompositeExpression } from '../expression/composite-expression.js';
import type { Expression } from '../expression/expression.js';
import { familyOf } from '../typeorm/internals/metadata.js';
import { ConditionCompiler } from '../typeorm/conditions/condition-compiler.js';
import type { Decisions, Part } from '../typeorm/conditions/decisions.js';
import { decideFamily, type MemberDecision } from '../typeorm/conditions/family.js';
import { Parameters } from '../typeorm/conditions/parameters.js';
import type { Catalog } from '../typeorm/conditions/sql/catalog.js';
import type { Subject } from '../typeorm/conditions/subject.js';
import { FALSE, TRUE } from '../sql/condition.js';
import { Lookups, type Row } from '../typeorm/conditions/sql/lookups.js';
import { directComparison } from './direct-comparison.js';
import { holdingOf, type IndexedColumn } from './indexed-columns.js';
import { countLookups, joinSteps, type Step } from './step.js';

/** With more lookups than this, a single one for the ids of all visible rows takes their place. */
const MAX_LOOKUPS = 16;

/** Splits the rules' condition into what an index decides and what the database must. */
export class SearchPlanner {
  readonly parameters = new Parameters();
  readonly row: Row;
  private readonly lookups: Lookups;

  constructor(
    private readonly catalog: Catalog,
    metadata: EntityMetadata,
    private readonly fields: readonly IndexedColumn[],
    readonly decisions: Decisions,
  ) {
    this.row = { metadata, qualifier: catalog.escape('searched_row') };
    this.lookups = new Lookups(catalog, this.parameters.bind, this.row.qualifier);
  }

  /** Throws `PendingRules` while a rule has yet to answer. */
  plan(permission: string, part?: Part): Step {
    const { base, special } = decideFamily(this.subject(permission), this.decisions, part);
    const types = special.map(({ member }) => member.metadata);
    const branches = [
      joinSteps('AND', [...this.isOfOtherType(types), this.whole(base)]),
      ...special.map((own) =>
        joinSteps('AND', [this.isOfType([own.member.metadata]), this.whole(own)]),
      ),
    ];
    const step = joinSteps('OR', branches);
    return countLookups(step) > MAX_LOOKUPS ? { kind: 'lookup', sql: step.sql } : step;
  }

  subject(permission: string): Subject {
    const { metadata } = this.row;
    return { metadata, alias: metadata.name, permission, isRoot: true, isNarrowed: true };
  }

  /** Compiles the condition in one piece first, so that it meets a query's checks and limits. */
  private whole(own: MemberDecision): Step {
    const { expression } = own.decision;
    const sql = this.compile(expression, own);
    return constant(sql) ?? this.split(expression!, own);
  }

  private split(expression: Expression, own: MemberDecision): Step {
    if (expression.kind === 'CompositeExpression') {
      const { type, expressions } = expression as CompositeExpression;
      return joinSteps(
        type,
        expressions.map((part) => this.split(part, own)),
      );
    }
    const sql = this.compile(expression, own);
    return constant(sql) ?? this.direct(sql, expression, own.member.metadata) ?? this.lookup(sql);
  }

  private compile(
    expression: Expression | undefined,
    { member, decision }: MemberDecision,
  ): string {
    const compiler = new ConditionCompiler(this.decisions, this.lookups);
    return compiler.translate(member, { ...decision, expression }, this.row.qualifier);
  }

  private direct(sql: string, expression: Expression, metadata: EntityMetadata): Step | undefined {
    if (expression.kind !== 'Comparison') return undefined;
    const { left, operator, right } = expression as Comparison;
    if (left.kind !== 'Path' || right.kind !== 'Value') return undefined;
    if (isTextOperator(operator) || this.lookups.json({ ...this.row, metadata }, left.field))
      return undefined;
    const [first, ...others] = this.lookups.fields({ ...this.row, metadata }, left.field);
    const { column } = first!;
    if (others.length > 0 || !holdingOf(column, this.catalog)) return undefined;
    for (const field of this.fields) {
      if (field.column.databaseName !== column.databaseName) continue;
      const filter = directComparison({ ...field, column }, operator, right.value, this.catalog);
      if (filter) return { kind: 'direct', sql, filter };
    }
    return undefined;
  }

  /** A condition that reads one column of the row holds alike for all rows that agree in it. */
  private lookup(sql: string): Step {
    const { row } = this;
    const isKeyed = row.metadata.primaryColumns.length === 1;
    const field = this.fields.find(({ column, holding }) => {
      if (holding === 'list' || holding === 'double' || (isKeyed && column.isPrimary)) return false;
      const rest = sql.split(this.lookups.column(row, column));
      return rest.length > 1 && !rest.some((text) => text.includes(row.qualifier.slice(1, -1)));
    });
    return { kind: 'lookup', sql, field };
  }

  private isOfType(types: readonly EntityMetadata[], not = false): Step {
    const sql = this.lookups.isOfType(this.row, types, not);
    const { databaseName } = this.row.metadata.discriminatorColumn!;
    const field = this.fields.find(({ column }) => column.databaseName === databaseName);
    const values = types.map(({ discriminatorValue }) => discriminatorValue);
    const filter = field && directComparison(field, not ? 'NIN' : 'IN', values, this.catalog);
    return filter ? { kind: 'direct', sql, filter } : this.lookup(sql);
  }

  /** A child entity keeps to its own rows, since an index may hold its siblings' too. */
  private isOfOtherType(special: readonly EntityMetadata[]): Step[] {
    const { metadata } = this.row;
    if (metadata.parentEntityMetadata) {
      return [this.isOfType(familyOf(metadata).filter((type) => !special.includes(type)))];
    }
    if (special.length === 0) return [];
    const column = metadata.discriminatorColumn!;
    const isUntyped = `${this.lookups.column(this.row, column)} IS NULL`;
    const steps = [this.isOfType(special, true)];
    return column.isNullable ? [joinSteps('OR', [...steps, this.lookup(isUntyped)])] : steps;
  }
}

function constant(sql: string): Step | undefined {
  if (sql !== TRUE && sql !== FALSE) return undefined;
  return { kind: 'direct', sql, filter: sql === TRUE ? new AccessGranted() : new AccessDenied() };
}
