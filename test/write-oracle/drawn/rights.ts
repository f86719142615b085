import type { Row } from '../support/tables.js';
import type { Condition } from './conditions.js';
import { type EntityName, type Link, linkOf } from './model.js';
import type { Policy, Step } from './policy.js';
import type { World } from './world.js';

const OPERATORS: Record<string, (left: any, right: any) => boolean> = {
  '=': (a, b) => a === b,
  '<>': (a, b) => a !== b,
  '<': (a, b) => a < b,
  '<=': (a, b) => a <= b,
  '>': (a, b) => a > b,
  '>=': (a, b) => a >= b,
  IN: (a, b) => b.includes(a),
  STARTS_WITH: (a, b) => a.startsWith(b),
  ENDS_WITH: (a, b) => a.endsWith(b),
  EQ_IGNORE_CASE: (a, b) => a.toLowerCase() === b.toLowerCase(),
};

interface Subject {
  readonly entity: EntityName;
  readonly row: Row;
  readonly permission: string;
  readonly previous?: Row;
}

/** What a policy says of the rows of one world, worked out in memory with none of the library. */
export class Rights {
  constructor(
    readonly world: World,
    readonly policy: Policy,
  ) {}

  /** Whether a stored row passes. */
  allows(permission: string, entity: EntityName, row: Row): boolean {
    return this.meets({ entity, row, permission }, 'requireBefore');
  }

  /** Whether a row may be left as it is by a write. A new row has no `previous`. */
  allowsResult(permission: string, entity: EntityName, row: Row, previous?: Row): boolean {
    return this.meets({ entity, row, permission, previous }, 'requireAfter');
  }

  /** The same, by `requireAfter` alone. */
  allowsChange(permission: string, entity: EntityName, row: Row, previous: Row): boolean {
    return this.allHold(
      { entity, row, permission, previous },
      ([method]) => method === 'requireAfter',
    );
  }

  allowsField(permission: string, entity: EntityName, row: Row, field: string): boolean {
    const isAbout = (step: Step) => step[0] === 'restrictField' && step[2] === field;
    return this.allHold({ entity, row, permission }, isAbout);
  }

  /** The value as the user reads it. */
  read(entity: EntityName, row: Row, field: string): any {
    return this.allowsField('VIEW', entity, row, field) ? row[field] : null;
  }

  /** Whether a load under the permission shows that `row` is linked to `other`. */
  showsLink(permission: string, entity: EntityName, row: Row, link: Link, other: Row): boolean {
    if (!this.allows(permission, link.to, other)) return false;
    return link.kind === 'one'
      ? this.allowsField(permission, entity, row, link.name)
      : this.allowsField(permission, link.to, other, link.inverse);
  }

  presets(entity: EntityName): Row {
    const steps = this.policy[`${entity}.CREATE`].filter((step) => step[0] === 'preset');
    return Object.fromEntries(steps.map(([, value, field]) => [field, value]));
  }

  holds(node: Condition, subject: Subject): boolean {
    const { entity, row, permission, previous } = subject;
    const { world } = this;
    const valueOf = (field: string) => field.split('.').reduce((at, key) => at?.[key], row) ?? null;
    const compare = (a: unknown, operator: string, b: unknown) =>
      a != null && b != null && OPERATORS[operator](a, b);
    const follow = (name: string, test: (to: EntityName, other: Row) => boolean) => {
      const link = linkOf(world.model, entity, name);
      return world.follow(entity, row, link).some((other) => test(link.to, other));
    };
    switch (node[0]) {
      case 'constant':
        return node[1];
      case 'compare':
        return compare(valueOf(node[1]), node[2], node[3]);
      case 'null':
        return valueOf(node[1]) === null;
      case 'clock':
        return compare(Date.parse(row.madeAt), node[1], Date.now() + node[2] * 86_400_000);
      case 'previous':
        return compare(row[node[1]], node[2], previous?.[node[1]]);
      case 'not':
        return !this.holds(node[1], subject);
      case 'AND':
        return this.holds(node[1], subject) && this.holds(node[2], subject);
      case 'OR':
        return this.holds(node[1], subject) || this.holds(node[2], subject);
      case 'related':
      case 'among':
        return follow(node[1], (to, other) =>
          this.holds(node[2], { entity: to, row: other, permission }),
        );
      case 'association':
        return follow(node[1], (to, other) => this.allows(node[2] ?? permission, to, other));
      case 'tree': {
        const [, field, roots, through] = node;
        const meets = (part: Condition, team: Row) =>
          this.holds(part, { entity: 'Team', row: team, permission });
        const seen = new Set<Row>();
        let team = world.find('Team', { id: field === 'id' ? row.id : row.teamId });
        for (; team && !seen.has(team); team = world.find('Team', { id: team.parentId })) {
          if (meets(roots, team)) return true;
          if (through && !meets(through, team)) return false;
          seen.add(team);
        }
        return false;
      }
    }
  }

  private stepsOf({ entity, row, permission }: Subject): Step[] {
    const names = row.kind === 'Gem' ? [entity, 'Gem'] : [entity];
    return names.flatMap((name) => this.policy[`${name}.${permission}`] ?? []);
  }

  private allHold(subject: Subject, counts: (step: Step) => boolean): boolean {
    const steps = this.stepsOf(subject).filter(counts);
    return steps.every((step) => this.holds(step[1] as Condition, subject));
  }

  private meets(subject: Subject, also: Step[0]): boolean {
    let verdict: boolean | undefined;
    for (const [method, condition] of this.stepsOf(subject)) {
      if (method === 'andExpression') verdict = verdict !== false && this.holds(condition, subject);
      if (method === 'orExpression') verdict = verdict === true || this.holds(condition, subject);
    }
    return (
      verdict !== false &&
      this.allHold(subject, ([method]) => method === 'restrict' || method === also)
    );
  }
}
