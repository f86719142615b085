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
import { junctionColumnsOf, type RelationMetadata } from '../internals/metadata.js';
import { compareSql, compareValueFirst, compareWithValue, type Field } from './comparisons.js';
import { and, FALSE, or, TRUE } from './condition.js';
import type { Lookups, Row } from './lookups.js';
import { isAmong, isAmongOrEqual, isEqual, type Selection, selectOf } from './selection.js';
import { type Frame, frameFor, SubquerySource } from './subquery-source.js';
import { climbsTo, descendsTo, type TreeTest } from './tree.js';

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

  walkComparison({ left, operator, right }: Comparison): string {
    const { lookups } = this;
    if (right.kind === 'Value') {
      if (left.kind === 'Path')
        return compareWithValue(this.field(left), operator, right.value, lookups);
      return compareValues(left.value, operator, right.value) ? TRUE : FALSE;
    }
    if (right.kind === 'Subquery' && left.kind === 'Path' && operator === 'IN') {
      const operand = this.field(left);
      return this.climbThrough(operand, right) ?? isAmong(operand, this.selection(right), lookups);
    }
    const second = right.kind === 'Path' ? this.field(right) : this.select(right);
    if (left.kind === 'Value') return compareValueFirst(left.value, operator, second, lookups);
    const first = this.field(left);
    return compareSql(first.sql, operator, second.sql, [first, second], lookups.catalog);
  }

  walkNullComparison({ path, not }: NullComparison): string {
    const { row, prefix = '' } = this.frameOf(path);
    const fields = this.lookups.fields(row, prefix + path.field);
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

  override walkRelated({ relation: property, expression, not }: Related): string {
    const { lookups } = this;
    const { row, prefix = '' } = this.frameOf();
    if (row.metadata.findEmbeddedWithPropertyPath(prefix + property)) {
      const sql = this.lookUp({ row, names: [], prefix: `${prefix}${property}.` }, expression);
      if (!not) return sql;
      return sql === TRUE ? FALSE : sql === FALSE ? TRUE : `(${sql}) IS NOT TRUE`;
    }

    const relation = lookups.relation(row, prefix + property);
    const meets = (far: Row): string =>
      this.fanningOut(isToMany(relation), () => this.lookUp({ row: far, names: [] }, expression));
    if (!relation.isManyToMany) {
      const source = lookups.related(row, relation);
      return lookups.exists(source, meets(source.row), not);
    }
    const junction = lookups.junction(row.metadata, relation);
    const condition = and([
      lookups.pointsAt(junction.row, junctionColumnsOf(relation)[0], row),
      meets(junction.far),
    ]);
    return lookups.exists(junction.source([junction.far]), condition, not);
  }

  override walkWithinTree(expression: WithinTree): string {
    const test = this.treeTest(expression);
    return this.climbs ? climbsTo(test, this.lookups) : this.descend(test);
  }

  private treeTest({ path, roots, parent }: WithinTree): TreeTest {
    return { node: this.field(path), roots: this.selection(roots), parent };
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
    if (!test.roots.isCorrelated) return climbsTo(test, lookups, rows);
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
    this.size += 2;
    const operand = this.field(equal.left);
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
    const { outermostRead, descents } = this;
    this.outermostRead = Infinity;
    const source = new SubquerySource(subquery, this.lookups);
    const condition = this.fanningOut(true, () => this.inside(source.frames, source.test));
    const { field, from, where } = source.close();
    const isCorrelated = this.outermostRead < this.frames.length;
    this.outermostRead = Math.min(outermostRead, this.outermostRead);
    const isDriving = this.isDriving && this.descents > descents;
    return { field, from, where: and([where, condition]), isCorrelated, isDriving };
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
