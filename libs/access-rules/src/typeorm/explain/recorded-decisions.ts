import type { RuleObserver } from '../../rule/access-rule.executor.js';
import type { MaybePromise } from '../../rule/maybe-promise.js';
import type { RuleRegistry } from '../../rule/rule.registry.js';
import { entityClassOf } from '../internals/metadata.js';
import { Decisions } from '../conditions/decisions.js';
import type { Subject } from '../conditions/subject.js';
import type { RuleExplanation } from './explanation.js';
import { RecordedCriteria } from './recorded-criteria.js';

/** Decisions that keep the criteria behind them. */
export class RecordedDecisions extends Decisions {
  /** Where the rules were asked again under another alias, the last answer is the one in force. */
  readonly asked = new Map<Subject, RecordedCriteria>();

  protected override criteriaFor(subject: Subject, alias: string): RecordedCriteria {
    const { metadata, permission, isRoot } = subject;
    const criteria = new RecordedCriteria(
      'ORM',
      entityClassOf(metadata),
      alias,
      permission,
      isRoot,
    );
    this.asked.set(subject, criteria);
    return criteria;
  }

  protected override run(criteria: RecordedCriteria, observer: RuleObserver): MaybePromise<void> {
    return super.run(criteria, (name, skippedBy) => {
      criteria.endTurn(name, skippedBy);
      observer(name, skippedBy);
    });
  }
}

/** The criteria's turns, with the rules for other entities in their places. */
export function allRules(criteria: RecordedCriteria, registry: RuleRegistry): RuleExplanation[] {
  const covering = registry.covering(criteria.entityClass);
  const turns = new Map(covering.map((rule, index) => [rule, criteria.turns[index]]));
  return registry
    .all()
    .map(
      (rule) =>
        turns.get(rule) ?? { name: rule.name, ran: false, skippedBy: 'entityClass', changes: [] },
    );
}
