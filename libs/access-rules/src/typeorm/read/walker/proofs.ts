import type { Association } from '../../../expression/association.js';
import { CompositeExpression } from '../../../expression/composite-expression.js';
import type { Expression } from '../../../expression/expression.js';
import { FALSE } from '../../../sql/condition.js';
import { conjunctsOf } from '../../conditions/conjuncts.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { comparesBothWays } from '../../conditions/sql/selection.js';
import type { RelationMetadata } from '../../internals/metadata.js';
import type { Join, TableColumn } from './joins.js';
import type { Masking } from './masking.js';
import type { Placed } from './placed.js';
import type { Edit, EntityTable, Plan } from './plan.js';

/**
 * Leaves an `Association` out of a table's condition where the statement joins the related row and
 * puts the very same condition to it. Testing that row twice is not only work: the planner counts
 * the condition's selectivity twice, and picks a plan for a handful of rows.
 */
export class Proofs {
  /** Left joins that have become inner ones, since an association demands their row anyway. */
  private readonly promoted = new Set<Join>();

  /** `found` has the conditions of each table of the plan. */
  constructor(
    private readonly plan: Plan,
    private readonly found: Placed[][],
    private readonly catalog: Catalog,
    private readonly masking: Masking | undefined,
  ) {}

  /** Replaces the conditions in `found` by what is left of them, and gives the edits that it needs. */
  apply(): Edit[] {
    const rest = this.found.map((ofTable, table) =>
      ofTable.map((placed) => this.reduced(table, placed)),
    );
    rest.forEach((ofTable, table) => (this.found[table] = ofTable));
    return [...this.promoted].map(({ left }) => ({
      at: left!.start,
      until: left!.end,
      rank: 5,
      write: () => 'INNER',
    }));
  }

  private reduced(table: number, placed: Placed): Placed {
    const { protection, condition } = placed;
    const { subject } = condition;
    if (!condition.hasLookups || !this.isPlain(table)) return placed;
    // Any other condition is longer than those that prove its parts, so no proof can rest on itself.
    if (condition.sql === FALSE) return placed;

    const conjuncts = conjunctsOf(protection.decisions.about(subject).expression);
    const isProven = conjuncts.map(
      (part) => part.kind === 'Association' && this.proves(table, placed, part as Association),
    );
    if (!isProven.includes(true)) return placed;

    const open = conjuncts.filter((_, index) => !isProven[index]);
    const rest: Expression | undefined =
      open.length > 1 ? new CompositeExpression('AND', open) : open[0];
    const options = { ...placed.options, part: () => rest };
    // Kept, so that `getQuery()` and `getParameters()` agree on the names.
    const known = (condition.remainders ??= new Map());
    const key = isProven.join();
    const { qualifier } = this.plan.tables[table]!.reference;
    if (!known.has(key))
      known.set(key, protection.compile(this.catalog, subject, qualifier, options));
    return { protection, options, condition: known.get(key)! };
  }

  private proves(table: number, placed: Placed, association: Association): boolean {
    const relation = placed.condition.subject.metadata.findRelationWithPropertyPath(
      association.relation,
    );
    if (!relation || relation.isManyToMany) return false;
    for (const join of this.plan.joins) {
      const other = this.linkedBy(join, table, relation);
      if (other === undefined) continue;
      const isDemanded = this.isInEveryRow(other);
      // A left join that asks for no more than the link and the one condition finds a row just
      // where the association holds.
      const isPromotable =
        other === join.table &&
        join.isOnlyEqualities &&
        this.found[other]!.length === 1 &&
        join.equalities.length === keyOf(relation).length &&
        this.isInEveryRow(table);
      if (
        !(isDemanded || isPromotable) ||
        !this.isTestedAlike(other, placed, relation, association)
      )
        continue;
      if (!isDemanded) this.promoted.add(join);
      return true;
    }
    return false;
  }

  /** The table that a join ties to `table` by the relation's whole key. One of the two is the join's own. */
  private linkedBy(join: Join, table: number, relation: RelationMetadata): number | undefined {
    const { tables } = this.plan;
    for (const [left, right] of join.equalities) {
      const other = left.table === table ? right.table : right.table === table ? left.table : table;
      if (other === table || (other !== join.table && table !== join.table)) continue;
      if (tables[other]!.entities[0] !== relation.inverseEntityMetadata || !this.isPlain(other))
        continue;

      const [holder, target] = relation.isWithJoinColumn ? [table, other] : [other, table];
      const isLinked = keyOf(relation).every((column) => {
        const foreign = { table: holder, name: column.databaseName };
        const key = { table: target, name: column.referencedColumn!.databaseName };
        if (this.isMasked(foreign) || this.isMasked(key)) return false;
        return join.equalities.some(
          ([a, b]) =>
            (isSame(a, key) && isSame(b, foreign)) ||
            (isSame(a, foreign) && isSame(b, key) && comparesBothWays(column, this.catalog)),
        );
      });
      if (isLinked) return other;
    }
    return undefined;
  }

  /**
   * Rules may answer a join otherwise than an association: they see its alias and its parent. So
   * the association's condition is written for the joined row, and must come out as that row's own.
   */
  private isTestedAlike(
    other: number,
    { protection, options, condition: { subject } }: Placed,
    relation: RelationMetadata,
    { permission = subject.permission }: Association,
  ): boolean {
    const witness = this.found[other]!.find((placed) => placed.protection === protection);
    if (!witness || witness.condition.sql === FALSE) return false;
    const { move, rows } = witness.options;
    if (move?.from !== options.move?.from || move?.to !== options.move?.to) return false;

    const { sql, parameters, subject: joined } = witness.condition;
    const associated = {
      metadata: relation.inverseEntityMetadata,
      alias: relation.propertyName,
      permission,
      isRoot: false,
      isNarrowed: true,
      associatedWith: subject,
    };
    const { qualifier } = this.plan.tables[other]!.reference;
    const how = { move, rows, isStart: joined.isRoot };
    const asked = protection.compile(this.catalog, associated, qualifier, how, parameters.replay());
    return asked.sql === sql && asked.parameters.hasSameValues(parameters);
  }

  /** No outer join can leave the table out of a row of its select. */
  private isInEveryRow(table: number): boolean {
    const join = this.plan.joins.find((known) => known.table === table);
    return !join?.left || this.promoted.has(join);
  }

  /** The table is one entity's for certain, and one set of rules holds for all of its rows. */
  private isPlain(index: number): boolean {
    const table = this.plan.tables[index]!;
    return isOfOneClass(table) && !this.masking?.enclosed.has(table);
  }

  private isMasked({ table, name }: TableColumn): boolean {
    return !!this.masking?.hides(this.plan.tables[table]!, name);
  }
}

function isOfOneClass({ entities: [entity, second], reference }: EntityTable): boolean {
  return (
    !second &&
    !entity!.isJunction &&
    !entity!.discriminatorColumn &&
    reference.name.value === entity!.tableName
  );
}

function keyOf(relation: RelationMetadata): RelationMetadata['joinColumns'] {
  return (relation.isWithJoinColumn ? relation : relation.inverseRelation!).joinColumns;
}

function isSame(a: TableColumn, b: TableColumn): boolean {
  return a.table === b.table && a.name === b.name;
}
