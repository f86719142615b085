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
import { junctionColumnsOf, type RelationMetadata } from '../../internals/metadata.js';
import { nowInUtc } from './clock.js';
import { compareWithValue, type Field } from './comparisons.js';
import { and, FALSE, not, or, TRUE } from '../../../sql/condition.js';
import type { Lookups, Row } from './lookups.js';
import { compareSides, type Side } from './operands.js';
import { isAmong, isAmongOrEqual, isEqual, type Selection, selectOf } from './selection.js';
import { type Frame, frameFor, SubquerySource } from './subquery-source.js';
import { climbsTo, descendsTo, nodesOf, type TreeTest } from './tree.js';

/** Gives the condition under which an `Association`'s related row passes its own rules. */
export type AssociationResolver = (
  row: Row,
  relation: RelationMetadata,
  permission: string | undefined,
) => string;

/** Turns expressions into SQL. One visitor writes one condition, its associations included. */
export class SqlVisitor extends Visitor<string> {
  private frames: Frame[] = [];
  private depth = 0;
  private size = 0;
  /** The outermost frame that has been read, which tells whether a subquery is correlated. */
  private outermostRead = Infinity;
  private descents = 0;
  /** What is being written must hold for each row of a table that the database can start from. */
  private isDriving = false;

  /** `climbs`: the rows are few, so trees are walked upwards. It ends where they may become many. */
  constructor(
    private readonly lookups: Lookups,
    private climbs: boolean,
    private readonly resolveAssociation: AssociationResolver,
  ) {
    super();
  }

  /** The SQL for one criteria's expression, which sees no alias but its own. */
  translate(expression: Expression, alias: string, row: Row, isRoot = false): string {
    const { frames, outermostRead } = this;
    this.frames = [{ row, names: [alias] }];
    const sql = this.driving(isRoot && !this.climbs, () => this.dispatch(expression));
    this.frames = frames;
    this.outermostRead = outermostRead;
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
    const parts = (): string[] => expressions.map((expression) => this.dispatch(expression));
    if (type === 'AND' || expressions.length === 1) return and(parts());
    return this.equalOrAmong(expressions) ?? this.driving(false, () => or(parts()));
  }

  walkComparison({ left, operator, right }: Comparison | TextComparison): string {
    const { lookups } = this;
    const first = this.side(left);
    if (right.kind === 'Subquery' && first?.kind === 'Field' && operator === 'IN') {
      const { field } = first;
      return this.climbThrough(field, right) ?? isAmong(field, this.selection(right), lookups);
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
    const frame = this.frameBefore();
    return frame ? this.lookups.field(frame.row, field).sql : 'NULL';
  }

  override walkNegation({ expression }: Negation): string {
    return not(this.driving(false, () => this.dispatch(expression)));
  }

  walkNullComparison({ path, not }: NullComparison): string {
    const { row, prefix = '' } = this.frameOf(path);
    const json = this.lookups.json(row, prefix + path.field);
    const fields = json ? [{ sql: json.any }] : this.lookups.fields(row, prefix + path.field);
    return (not ? and : or)(fields.map(({ sql }) => `${sql} IS ${not ? 'NOT ' : ''}NULL`));
  }

  walkPath(path: Path): string {
    return this.field(path).sql;
  }

  walkValue({ value }: Value): string {
    return this.lookups.bind(value);
  }

  walkSubquery(subquery: Subquery): string {
    return `(${this.select(subquery).sql})`;
  }

  walkExists({ subquery, not }: Exists): string {
    const source = this.lookups.all(this.lookups.catalog.metadataOf(subquery.entityClass));
    const condition = this.fanningOut(true, () =>
      this.lookUp(frameFor(subquery, source.row), subquery.criteria.expression),
    );
    return this.lookups.exists(source, condition, not);
  }

  walkAssociation({ relation: property, permission }: Association): string {
    const { row, prefix = '' } = this.frameOf();
    const relation = this.lookups.relation(row, prefix + property);
    const source = this.lookups.related(row, relation);
    const condition = this.fanningOut(isToMany(relation), () =>
      this.resolveAssociation(source.row, relation, permission),
    );
    return this.lookups.exists(source, condition);
  }

  override walkRelated({ relation: property, expression, not: isNone }: Related): string {
    const { lookups } = this;
    const { row, prefix = '' } = this.frameOf();
    if (row.metadata.findEmbeddedWithPropertyPath(prefix + property)) {
      const sql = this.lookUp({ row, names: [], prefix: `${prefix}${property}.` }, expression);
      return isNone ? not(sql) : sql;
    }

    const relation = lookups.relation(row, prefix + property);
    const meets = (far: Row): string =>
      this.fanningOut(isToMany(relation), () => this.lookUp({ row: far, names: [] }, expression));
    if (!relation.isManyToMany) {
      const source = lookups.related(row, relation);
      return lookups.exists(source, meets(source.row), isNone);
    }
    const junction = lookups.junction(row.metadata, relation);
    const condition = and([
      lookups.pointsAt(junction.row, junctionColumnsOf(relation)[0], row),
      meets(junction.far),
    ]);
    return lookups.exists(junction.source([junction.far]), condition, isNone);
  }

  override walkWithinTree(expression: WithinTree): string {
    const test = this.treeTest(expression);
    return this.climbs ? climbsTo(test, this.lookups) : this.descend(test);
  }

  override walkWithinTreeThrough(expression: WithinTree): string {
    return this.walkWithinTree(expression);
  }

  private treeTest({ path, roots, parent, through }: WithinTree): TreeTest {
    const node = this.field(path);
    const tops = this.selection(roots);
    const nodes = nodesOf(tops.field, parent, this.lookups);
    const [passes, isCorrelated] = this.correlation(() =>
      this.fanningOut(true, () => this.lookUp({ row: nodes.row, names: [] }, through)),
    );
    return { node, roots: tops, nodes, passes, isCorrelated: isCorrelated || tops.isCorrelated };
  }

  private descend(test: TreeTest): string {
    this.descents++;
    return descendsTo(test, this.isDriving, this.lookups);
  }

  /** `operand IN` a subquery of the rows within a tree, by climbing from the one that it names. */
  private climbThrough(operand: Field, subquery: Subquery): string | undefined {
    if (!this.climbs) return undefined;
    const { lookups } = this;
    const source = new SubquerySource(subquery, lookups);
    if (source.test?.kind !== 'WithinTree' || !source.selectsKey) return undefined;
    const test = this.within(source.frames, () => this.treeTest(source.test as WithinTree));
    const { field, from, where } = source.close();
    const rows = { from, where: and([where, isEqual(operand, field, lookups.catalog)]) };
    // Roots that may read the subquery's row cannot be moved out of its sight.
    if (!test.isCorrelated) return climbsTo(test, lookups, rows);
    return `EXISTS (${lookups.select('1', from, and([rows.where, this.descend(test)]))})`;
  }

  /** `a = value OR a IN (subquery)`, which no index serves unless it is written as one set. */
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
    const operand = side.field;
    const { value } = equal.right;
    const climb = this.climbThrough(operand, among.right);
    if (climb) return or([compareWithValue(operand, '=', value, this.lookups), climb]);
    return isAmongOrEqual(operand, this.selection(among.right), value, this.lookups);
  }

  /** A subquery's whole select, and the column that it yields. */
  private select(subquery: Subquery): Field {
    const selection = this.driving(false, () => this.selection(subquery));
    return { sql: selectOf(selection, this.lookups), column: selection.field.column };
  }

  private selection(subquery: Subquery): Selection {
    const { descents } = this;
    const source = new SubquerySource(subquery, this.lookups);
    const [condition, isCorrelated] = this.correlation(() =>
      this.fanningOut(true, () => this.inside(source.frames, source.test)),
    );
    const { field, from, where } = source.close();
    const isDriving = this.isDriving && this.descents > descents;
    return { field, from, where: and([where, condition]), isCorrelated, isDriving };
  }

  /** What `write` gives, and whether it read a row from outside. */
  private correlation(write: () => string): [sql: string, isCorrelated: boolean] {
    const { outermostRead } = this;
    this.outermostRead = Infinity;
    const sql = write();
    const isCorrelated = this.outermostRead < this.frames.length;
    this.outermostRead = Math.min(outermostRead, this.outermostRead);
    return [sql, isCorrelated];
  }

  /** A condition that is tested anew for each outer row. */
  private lookUp(frame: Frame, expression: Expression | undefined): string {
    return this.driving(false, () => this.inside([frame], expression));
  }

  private inside(frames: readonly Frame[], expression: Expression | undefined): string {
    return expression ? this.within(frames, () => this.dispatch(expression)) : TRUE;
  }

  private within<T>(frames: readonly Frame[], write: () => T): T {
    this.frames.push(...frames);
    const result = write();
    this.frames.length -= frames.length;
    return result;
  }

  private driving<T>(isDriving: boolean, write: () => T): T {
    const outer = this.isDriving;
    this.isDriving = isDriving;
    const result = write();
    this.isDriving = outer;
    return result;
  }

  private fanningOut<T>(isMany: boolean, write: () => T): T {
    const { climbs } = this;
    this.climbs &&= !isMany;
    const result = write();
    this.climbs = climbs;
    return result;
  }

  /** Undefined for the previous value of a new row. */
  private side(operand: Operand | Subquery): Side | undefined {
    if (operand.kind === 'Value' || operand.kind === 'Now') return operand;
    if (operand.kind === 'Subquery') return { kind: 'Field', field: this.select(operand) };
    const frame = operand.kind === 'Path' ? this.frameOf(operand) : this.frameBefore();
    if (!frame) return undefined;
    const property = (frame.prefix ?? '') + operand.field;
    const json = this.lookups.json(frame.row, property);
    return json
      ? { kind: 'Json', json }
      : { kind: 'Field', field: this.lookups.field(frame.row, property) };
  }

  /** The criteria's own row as it was, wherever in the expression that is asked for. */
  private frameBefore(): Frame | undefined {
    this.outermostRead = 0;
    const row = this.lookups.before(this.frames[0]!.row);
    return row && { row, names: [] };
  }

  private field(path: Path): Field {
    const { row, prefix = '' } = this.frameOf(path);
    return this.lookups.field(row, prefix + path.field);
  }

  private frameOf(path?: Path): Frame {
    const alias = path?.alias;
    const index = this.frames.findLastIndex(({ names }) => !alias || names.includes(alias));
    if (index < 0) {
      throw new AccessRuleError(
        `Path "${path!.field}" has the unknown alias "${alias}". Use criteria.alias or a Subquery's alias.`,
      );
    }
    this.outermostRead = Math.min(this.outermostRead, index);
    return this.frames[index]!;
  }
}

function isToMany({ isOneToMany, isManyToMany }: RelationMetadata): boolean {
  return isOneToMany || isManyToMany;
}
