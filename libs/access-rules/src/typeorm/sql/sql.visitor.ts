import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import type { Association } from '../../expression/association.js';
import { compareValues } from '../../expression/compare-values.js';
import type { Comparison } from '../../expression/comparison.js';
import type { CompositeExpression } from '../../expression/composite-expression.js';
import type { Exists } from '../../expression/exists.js';
import type { Expression } from '../../expression/expression.js';
import { MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_SIZE } from '../../expression/limits.js';
import type { NullComparison } from '../../expression/null-comparison.js';
import type { Path } from '../../expression/path.js';
import type { Related } from '../../expression/related.js';
import type { Subquery } from '../../expression/subquery.js';
import type { Value } from '../../expression/value.js';
import { Visitor } from '../../expression/visitor.js';
import type { WithinTree } from '../../expression/within-tree.js';
import type { RelationMetadata } from '../internals/metadata.js';
import { toDatabase } from './column-value.js';
import { compareSql, compareWithValue, type Field } from './comparisons.js';
import { and, FALSE, or, TRUE } from './condition.js';
import type { Lookups, Row, Source } from './lookups.js';
import { withinTree } from './tree.js';

/** Gives the condition under which an `Association`'s related row passes its own rules. */
export type AssociationResolver = (
  row: Row,
  relation: RelationMetadata,
  permission: string | undefined,
) => string;

/** A row, and the aliases by which the rules know it. */
interface Frame {
  readonly row: Row;
  readonly names: readonly string[];
}

/** Turns expressions into SQL. One visitor writes one condition, its associations included. */
export class SqlVisitor extends Visitor<string> {
  private frames: Frame[] = [];
  private depth = 0;
  private size = 0;

  constructor(
    private readonly lookups: Lookups,
    private readonly resolveAssociation: AssociationResolver,
  ) {
    super();
  }

  /** The SQL for one criteria's expression, which sees no alias but its own. */
  translate(expression: Expression, alias: string, row: Row): string {
    const outer = this.frames;
    this.frames = [{ row, names: [alias] }];
    const sql = this.dispatch(expression);
    this.frames = outer;
    return sql;
  }

  override dispatch(expression: Expression): string {
    if (++this.depth > MAX_EXPRESSION_DEPTH) {
      throw new AccessRuleError(
        `The expression is nested over the limit of ${MAX_EXPRESSION_DEPTH} deep. Flatten it.`,
      );
    }
    if (expression.kind !== 'CompositeExpression' && ++this.size > MAX_EXPRESSION_SIZE) {
      throw new AccessRuleError(
        `The expression is over the limit of ${MAX_EXPRESSION_SIZE} conditions. Use IN with a list.`,
      );
    }
    const sql = super.dispatch(expression);
    this.depth--;
    return sql;
  }

  walkAccessDenied(): string {
    return FALSE;
  }

  walkAccessGranted(): string {
    return TRUE;
  }

  walkCompositeExpression({ type, expressions }: CompositeExpression): string {
    return (type === 'AND' ? and : or)(expressions.map((expression) => this.dispatch(expression)));
  }

  walkComparison({ left, operator, right }: Comparison): string {
    const { lookups } = this;
    if (right.kind === 'Value') {
      if (left.kind === 'Path')
        return compareWithValue(this.field(left), operator, right.value, lookups);
      return compareValues(left.value, operator, right.value) ? TRUE : FALSE;
    }
    const second = right.kind === 'Path' ? this.field(right) : this.selection(right);
    if (left.kind === 'Value') {
      const value = lookups.bind(toDatabase(left.value, second.column, lookups.catalog));
      return compareSql(value, operator, second.sql, [second], lookups.catalog);
    }
    const first = this.field(left);
    return compareSql(first.sql, operator, second.sql, [first, second], lookups.catalog);
  }

  walkNullComparison({ path, not }: NullComparison): string {
    const fields = this.lookups.fields(this.rowOf(path), path.field);
    return (not ? and : or)(fields.map(({ sql }) => `${sql} IS ${not ? 'NOT ' : ''}NULL`));
  }

  walkPath(path: Path): string {
    return this.field(path).sql;
  }

  walkValue({ value }: Value): string {
    return this.lookups.bind(value);
  }

  walkSubquery(subquery: Subquery): string {
    return `(${this.selection(subquery).sql})`;
  }

  walkExists({ subquery, not }: Exists): string {
    const { source, condition } = this.open(subquery);
    return this.lookups.exists(source, condition, not);
  }

  walkAssociation({ relation: property, permission }: Association): string {
    const { relation, source } = this.follow(property);
    return this.lookups.exists(source, this.resolveAssociation(source.row, relation, permission));
  }

  override walkRelated({ relation, expression, not }: Related): string {
    const { source } = this.follow(relation);
    return this.lookups.exists(
      source,
      this.inside({ row: source.row, names: [] }, expression),
      not,
    );
  }

  override walkWithinTree({ path, roots, parent }: WithinTree): string {
    const { sql, column } = this.selection(roots);
    const node = (column.referencedColumn ?? column).entityMetadata;
    return withinTree(this.field(path).sql, sql, node, parent, this.lookups);
  }

  private follow(property: string): { relation: RelationMetadata; source: Source } {
    const { row } = this.frames.at(-1)!;
    const relation = this.lookups.relation(row, property);
    return { relation, source: this.lookups.related(row, relation) };
  }

  private open({ entityClass, alias, criteria }: Subquery): { source: Source; condition: string } {
    const source = this.lookups.all(this.lookups.catalog.metadataOf(entityClass));
    const frame = { row: source.row, names: [alias, criteria.alias] };
    return { source, condition: this.inside(frame, criteria.expression) };
  }

  /** A subquery's whole select, and the column that it yields. */
  private selection(subquery: Subquery): Field {
    const { lookups } = this;
    const { source, condition } = this.open(subquery);
    const relation = source.row.metadata.findRelationWithPropertyPath(subquery.select!);
    const members = relation && !relation.isWithJoinColumn && lookups.related(source.row, relation);
    const { sql, column } = members
      ? lookups.field(members.row, keyPropertyOf(members.row.metadata))
      : lookups.field(source.row, subquery.select!);
    const sources = members ? [source, members] : [source];
    const from = sources.map((part) => part.from).join(', ');
    const where = and([...sources.map(({ link }) => link), condition]);
    return { sql: lookups.select(sql, from, where), column };
  }

  private inside(frame: Frame, expression: Expression | undefined): string {
    this.frames.push(frame);
    const sql = expression ? this.dispatch(expression) : TRUE;
    this.frames.pop();
    return sql;
  }

  private field(path: Path): Field {
    return this.lookups.field(this.rowOf(path), path.field);
  }

  private rowOf({ field, alias }: Path): Row {
    const { frames } = this;
    const frame = frames.findLast(({ names }) => alias === undefined || names.includes(alias));
    if (frame) return frame.row;
    throw new AccessRuleError(
      `Path "${field}" has the unknown alias "${alias}". Use criteria.alias or a Subquery's alias.`,
    );
  }
}

function keyPropertyOf({ name, primaryColumns }: EntityMetadata): string {
  if (primaryColumns.length === 1) return primaryColumns[0]!.propertyPath;
  throw new AccessRuleError(`A Subquery cannot select the composite key of ${name}. Use Related.`);
}
