import { AccessRuleError } from '../../../errors/access-rule.error.js';
import type { Association } from '../../../expression/association.js';
import type { Comparison, Operand, TextComparison } from '../../../expression/comparison.js';
import type { CompositeExpression } from '../../../expression/composite-expression.js';
import type { Exists } from '../../../expression/exists.js';
import type { Expression } from '../../../expression/expression.js';
import { MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_SIZE } from '../../../expression/limits.js';
import type { Negation } from '../../../expression/negation.js';
import type { Now } from '../../../expression/now.js';
import type { NullComparison } from '../../../expression/null-comparison.js';
import type { Path } from '../../../expression/path.js';
import type { Previous } from '../../../expression/previous.js';
import type { Related } from '../../../expression/related.js';
import type { Subquery } from '../../../expression/subquery.js';
import type { Value } from '../../../expression/value.js';
import { Visitor } from '../../../expression/visitor.js';
import type { WithinTree } from '../../../expression/within-tree.js';
import { and, FALSE, not, or, TRUE } from '../../../sql/condition.js';
import { nowInUtc } from './clock.js';
import { type Frame, Frames } from './frames.js';
import type { Lookups, Row } from './lookups.js';
import { compareSides, type Side } from './operands.js';
import { type AssociationResolver, isAssociated, isRelated } from './relations.js';
import type { Route } from './route.js';
import { isInSubquery, isValueOrInSubquery, isWithinTree, selectFor } from './subqueries.js';
import { frameFor } from './subquery-source.js';
import type { Writer } from './writer.js';

/** Turns expressions into SQL. One visitor writes one condition, its associations included. */
export class SqlVisitor extends Visitor<string> implements Writer {
  readonly frames: Frames;
  private depth = 0;
  private size = 0;

  constructor(
    readonly lookups: Lookups,
    readonly route: Route,
    private readonly resolveAssociation: AssociationResolver,
  ) {
    super();
    this.frames = new Frames(lookups);
  }

  /** The SQL for one criteria's expression. `isStart`: the database can start from its row's table. */
  translate(expression: Expression, alias: string, row: Row, isStart = false): string {
    const { frames, route } = this;
    return frames.alone({ row, names: [alias] }, () =>
      route.driving(isStart && !route.climbs, () => this.dispatch(expression)),
    );
  }

  inside(frames: readonly Frame[], expression: Expression | undefined): string {
    return expression ? this.frames.within(frames, () => this.dispatch(expression)) : TRUE;
  }

  lookUp(frame: Frame, expression: Expression | undefined): string {
    return this.route.driving(false, () => this.inside([frame], expression));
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
    const parts = (): string[] => expressions.map((expression) => this.dispatch(expression));
    if (type === 'AND' || expressions.length === 1) return and(parts());
    return this.equalOrAmong(expressions) ?? this.route.driving(false, () => or(parts()));
  }

  walkComparison({ left, operator, right }: Comparison | TextComparison): string {
    const { lookups } = this;
    const first = this.side(left);
    if (right.kind === 'Subquery' && first?.kind === 'Field' && operator === 'IN') {
      return isInSubquery(first.field, right, this);
    }
    const second = this.side(right);
    return first && second ? compareSides(first, operator, second, lookups) : FALSE;
  }

  override walkTextComparison(comparison: TextComparison): string {
    return this.walkComparison(comparison);
  }

  override walkNow(now: Now): string {
    return nowInUtc(now, this.lookups);
  }

  override walkPrevious({ field }: Previous): string {
    const frame = this.frames.before();
    return frame ? this.lookups.field(frame.row, field).sql : 'NULL';
  }

  override walkNegation({ expression }: Negation): string {
    return not(this.route.driving(false, () => this.dispatch(expression)));
  }

  walkNullComparison({ path, not }: NullComparison): string {
    const { row, prefix = '' } = this.frames.of(path);
    const json = this.lookups.json(row, prefix + path.field);
    const fields = json ? [{ sql: json.any }] : this.lookups.fields(row, prefix + path.field);
    return (not ? and : or)(fields.map(({ sql }) => `${sql} IS ${not ? 'NOT ' : ''}NULL`));
  }

  walkPath(path: Path): string {
    return this.frames.field(path).sql;
  }

  walkValue({ value }: Value): string {
    return this.lookups.bind(value);
  }

  walkSubquery(subquery: Subquery): string {
    return `(${selectFor(subquery, this).sql})`;
  }

  walkExists({ subquery, not }: Exists): string {
    const source = this.lookups.all(this.lookups.catalog.metadataOf(subquery.entityClass));
    const condition = this.route.fanningOut(true, () =>
      this.lookUp(frameFor(subquery, source.row), subquery.criteria.expression),
    );
    return this.lookups.exists(source, condition, not);
  }

  walkAssociation(association: Association): string {
    return isAssociated(association, this.resolveAssociation, this);
  }

  override walkRelated(related: Related): string {
    return isRelated(related, this);
  }

  override walkWithinTree(expression: WithinTree): string {
    return isWithinTree(expression, this);
  }

  override walkWithinTreeThrough(expression: WithinTree): string {
    return isWithinTree(expression, this);
  }

  /** `a = value OR a IN (subquery)`, if that is what the expressions are. */
  private equalOrAmong(expressions: readonly Expression[]): string | undefined {
    if (expressions.length !== 2 || expressions.some(({ kind }) => kind !== 'Comparison')) return;
    const [equal, among] = expressions as [Comparison, Comparison];
    if (equal.operator !== '=' || equal.left.kind !== 'Path' || equal.right.kind !== 'Value')
      return;
    if (among.operator !== 'IN' || among.left.kind !== 'Path' || among.right.kind !== 'Subquery') {
      return;
    }
    if (equal.left.field !== among.left.field || equal.left.alias !== among.left.alias) return;
    const side = this.side(equal.left);
    if (side?.kind !== 'Field') return;
    this.size += 2;
    return isValueOrInSubquery(side.field, equal.right.value, among.right, this);
  }

  /** Undefined for the previous value of a new row. */
  private side(operand: Operand | Subquery): Side | undefined {
    if (operand.kind === 'Value' || operand.kind === 'Now') return operand;
    if (operand.kind === 'Subquery') return { kind: 'Field', field: selectFor(operand, this) };
    const frame = operand.kind === 'Path' ? this.frames.of(operand) : this.frames.before();
    if (!frame) return undefined;
    const property = (frame.prefix ?? '') + operand.field;
    const json = this.lookups.json(frame.row, property);
    return json
      ? { kind: 'Json', json }
      : { kind: 'Field', field: this.lookups.field(frame.row, property) };
  }
}
