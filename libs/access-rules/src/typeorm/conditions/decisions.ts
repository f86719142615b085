import type { EntityMetadata } from 'typeorm';
import type { Scope } from '../../context/scope.js';
import { declaresAlias } from '../../expression/declares-alias.js';
import type { Expression } from '../../expression/expression.js';
import type { AccessRuleExecutor, RuleObserver } from '../../rule/access-rule.executor.js';
import type { Contribution, Preset } from '../../rule/contribution.js';
import { Criteria } from '../../rule/criteria.js';
import { andThen, isThenable, type MaybePromise } from '../../rule/maybe-promise.js';
import type { AclOptions } from './acl-options.js';
import { entityClassOf } from '../internals/metadata.js';
import { PendingRules } from './pending-rules.js';
import { isSameQuestion, type Subject } from './subject.js';

/** What the rules said about one subject. */
export interface Decision {
  readonly alias: string;
  readonly expression: Expression | undefined;
  /** What a row must meet once it is updated or created. */
  readonly after: Expression | undefined;
  /** The conditions one by one, with their rules. Restrictions of fields are among them. */
  readonly contributions: readonly Contribution[];
  readonly presets: readonly Preset[];
  /** The names of the rules that ran. */
  readonly rules: readonly string[];
}

/** Picks, from what the rules said, the condition that is to be written. */
export type Part = (decision: Decision, subject: Subject) => Expression | undefined;

export const STORED: Part = ({ expression }) => expression;
export const WRITTEN: Part = ({ after }) => after;

interface Entry {
  readonly subject: Subject;
  decision?: Decision;
  failure?: { readonly error: unknown };
  settled?: Promise<unknown>;
}

/** Asks the rules once about each subject of one run of a query. */
export class Decisions {
  /** The fields that any answer so far has restricted. */
  restrictedFields?: Map<EntityMetadata, Set<string>>;
  /** Some statement of the run has had a column masked. */
  hasMasks = false;
  private readonly byAlias = new Map<string, Entry[]>();

  constructor(
    private readonly executor: AccessRuleExecutor,
    private readonly scope: Scope,
    private readonly options: AclOptions | undefined,
  ) {}

  /** Throws `PendingRules` until an asynchronous rule has answered. */
  about(subject: Subject): Decision {
    let entries = this.byAlias.get(subject.alias);
    if (!entries) this.byAlias.set(subject.alias, (entries = []));
    let entry = entries.find((known) => isSameQuestion(known.subject, subject));
    if (!entry) entries.push((entry = this.start(subject)));

    if (entry.decision) return entry.decision;
    if (entry.failure) throw entry.failure.error;
    throw new PendingRules(subject.metadata.name, entry.settled!);
  }

  private start(subject: Subject): Entry {
    // A rule's Subquery may happen to have the caller's alias, and would then capture the paths
    // that were meant to correlate it. Such rules are asked again under another.
    const outcome = andThen(this.ask(subject, subject.alias), (decision) =>
      decision.contributions.some(({ expression }) => declaresAlias(expression, subject.alias))
        ? this.ask(subject, `${subject.alias}_outer`)
        : decision,
    );
    if (!isThenable(outcome)) return { subject, decision: outcome };
    const entry: Entry = { subject };
    entry.settled = outcome.then(
      (decision) => (entry.decision = decision),
      (error: unknown) => (entry.failure = { error }),
    );
    return entry;
  }

  protected criteriaFor({ metadata, permission, isRoot }: Subject, alias: string): Criteria {
    return new Criteria('ORM', entityClassOf(metadata), alias, permission, isRoot);
  }

  protected run(criteria: Criteria, observer: RuleObserver): MaybePromise<void> {
    return this.executor.run(criteria, this.scope, observer);
  }

  private ask(subject: Subject, alias: string): MaybePromise<Decision> {
    const { via } = subject;
    const criteria = this.criteriaFor(subject, alias);
    for (const name in this.options) {
      if (name !== 'aclParentClass' && name !== 'aclParentField') {
        criteria.setOption(name, this.options[name]);
      }
    }
    if (via) {
      criteria.setOption('aclParentClass', entityClassOf(via.parent));
      criteria.setOption('aclParentField', via.relation.propertyPath);
    }
    const rules: string[] = [];
    const running = this.run(criteria, (name, skippedBy) => {
      if (!skippedBy) rules.push(name);
    });
    return andThen(running, () => {
      const { expression, contributions, presets } = criteria;
      for (const { field } of contributions) {
        if (field === undefined) continue;
        const all = (this.restrictedFields ??= new Map<EntityMetadata, Set<string>>());
        all.set(subject.metadata, (all.get(subject.metadata) ?? new Set<string>()).add(field));
      }
      const isTimed = contributions.some(({ method }) => method.startsWith('require'));
      const after = isTimed ? criteria.expressionAfter : expression;
      return { alias, expression, after, contributions, presets, rules };
    });
  }
}
