import { AccessRuleError } from '../../errors/access-rule.error.js';
import {
  type ColumnMetadata,
  endsOf,
  junctionColumnsOf,
  rootOf,
  targetOf,
} from '../internals/metadata.js';
import { and, FALSE, or, TRUE } from '../../sql/condition.js';
import type { Lookups, Row } from './sql/lookups.js';
import { Route } from './sql/route.js';
import { SqlVisitor } from './sql/sql.visitor.js';
import { INDEXED } from './conjuncts.js';
import type { Decision, Decisions, Part } from './decisions.js';
import { decideFamily } from './family.js';
import { mapSettled, PendingRules } from './pending-rules.js';
import { isSameQuestion, type Subject } from './subject.js';

/** An error that already says whose rules it came from. */
class LocatedError extends AccessRuleError {}

/** Writes one condition: the SQL under which a subject's row passes the rules. */
export class ConditionCompiler {
  private readonly visitor: SqlVisitor;
  private readonly trail: Subject[] = [];

  constructor(
    private readonly decisions: Decisions,
    private readonly lookups: Lookups,
    private readonly route = new Route(),
  ) {
    this.visitor = new SqlVisitor(
      lookups,
      route,
      ({ metadata, qualifier }, relation, permission, isIndexedOnly) =>
        this.compile(
          {
            metadata,
            alias: relation.propertyName,
            permission: permission ?? this.trail.at(-1)!.permission,
            isRoot: false,
            isNarrowed: true,
            associatedWith: this.trail.at(-1),
          },
          qualifier,
          isIndexedOnly ? INDEXED : undefined,
        ),
    );
  }

  compile(subject: Subject, qualifier: string, part?: Part): string {
    const { metadata } = subject;
    if (metadata.isJunction) return this.junction(subject, qualifier);
    if (metadata.discriminatorColumn) return this.inherited(subject, qualifier, part);
    const decision = this.decisions.about(subject);
    const picked = part ? { ...decision, expression: part(decision, subject) } : decision;
    return this.translate(subject, picked, qualifier);
  }

  /** A link exists only while the rows at both its ends do. A join has seen to the near end. */
  private junction(subject: Subject, qualifier: string): string {
    const row = { metadata: subject.metadata, qualifier };
    if (subject.via) {
      const { relation } = subject.via;
      const target = { ...subject, metadata: relation.inverseEntityMetadata };
      return this.pointsAtVisible(row, junctionColumnsOf(relation)[1], target);
    }
    return and(
      mapSettled(endsOf(row.metadata), (end) => {
        const metadata = targetOf(end);
        const { permission } = subject;
        return this.pointsAtVisible(row, end, {
          metadata,
          alias: metadata.name,
          permission,
          isRoot: false,
        });
      }),
    );
  }

  private pointsAtVisible(
    row: Row,
    foreignKey: readonly ColumnMetadata[],
    subject: Subject,
  ): string {
    const target = this.lookups.all(rootOf(subject.metadata));
    const condition = this.compile(subject, target.row.qualifier);
    if (condition === TRUE) return TRUE;
    const link = this.lookups.pointsAt(row, foreignKey, target.row);
    return this.lookups.exists({ ...target, link }, condition);
  }

  /** In single-table inheritance each row obeys the rules of its own class. */
  private inherited(subject: Subject, qualifier: string, part?: Part): string {
    const { base, special } = decideFamily(subject, this.decisions, part);
    const top = base.member.metadata;
    const common = this.translate(base.member, base.decision, qualifier);
    if (special.length === 0) return common;

    const row = { metadata: top, qualifier };
    const types = special.map(({ member }) => member.metadata);
    const own = special.map(({ member, decision }) => this.translate(member, decision, qualifier));
    if (common === TRUE && own.every((condition) => condition === TRUE)) return TRUE;
    const isUntyped = top.discriminatorColumn!.isNullable
      ? `${this.lookups.column(row, top.discriminatorColumn!)} IS NULL`
      : FALSE;
    return or([
      and([or([this.lookups.isOfType(row, types, true), isUntyped]), common]),
      ...own.map((condition, index) =>
        and([this.lookups.isOfType(row, [types[index]!]), condition]),
      ),
    ]);
  }

  /** The SQL for one decision's expression, whatever class the row is of. */
  translate(subject: Subject, decision: Decision, qualifier: string): string {
    if (!decision.expression) return TRUE;
    const { metadata } = subject;
    const first = this.trail.findIndex(
      (earlier) => earlier.associatedWith && isSameQuestion(earlier, subject),
    );
    if (first >= 0) {
      const steps = [...this.trail.slice(first + 1), subject];
      const loop = steps.map(({ alias, metadata }) => `.${alias} → ${metadata.name}`).join('');
      throw new AccessRuleError(
        `Associations form a loop: ${metadata.name}${loop}. Replace one with Related or a Subquery.`,
      );
    }
    this.trail.push(subject);
    try {
      const isStart = this.trail.length === 1 && (this.route.options.isStart ?? subject.isRoot);
      return this.visitor.translate(
        decision.expression,
        decision.alias,
        { metadata, qualifier },
        isStart && !metadata.discriminatorColumn,
      );
    } catch (error) {
      const isKnown = error instanceof PendingRules || error instanceof LocatedError;
      if (isKnown || !(error instanceof AccessRuleError) || error.cause) throw error;
      throw new LocatedError(
        `${decision.rules.join(', ')}, for ${metadata.name}: ${error.message}`,
      );
    } finally {
      this.trail.pop();
    }
  }
}
