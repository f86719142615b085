import { Injectable } from '@nestjs/common';
import { AccessContext } from '../context/access-context.js';
import type { Scope } from '../context/scope.js';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { type EntityClass, entityName } from '../expression/entity-class.js';
import { isExpression } from '../expression/expression.js';
import type { AccessRuleInterface, OwnerFields } from './access-rule.interface.js';
import type { Criteria } from './criteria.js';
import { allOf, andThen, isThenable, type MaybePromise } from './maybe-promise.js';
import type { RegisteredRule } from './rule.explorer.js';
import { RuleRegistry } from './rule.registry.js';
import { sharesInstances } from './scoped-provider.js';

const MAX_RULE_DEPTH = 16;

/** Hears of each rule that covers the entity, after its turn: what kept it from running, if any. */
export type RuleObserver = (ruleName: string, skippedBy: string | undefined) => void;

/** Runs the rules that match a criteria. Use it to protect a kind of query of your own. */
@Injectable()
export class AccessRuleExecutor {
  /** @internal */
  constructor(
    private readonly registry: RuleRegistry,
    private readonly context: AccessContext,
  ) {}

  /**
   * Runs the rules for the current user and resolves to the same criteria. As system none runs.
   *
   * @example
   * const { expression } = await executor.process(new Criteria('export', Contact, 'contact'));
   */
  async process(criteria: Criteria): Promise<Criteria> {
    if (typeof criteria?.setUser !== 'function') {
      throw new AccessRuleError(
        'AccessRuleExecutor.process needs a Criteria: pass new Criteria(...).',
      );
    }
    await this.run(criteria, this.context.capture());
    return criteria;
  }

  /** @internal Synchronous for as long as the rules are. */
  run(criteria: Criteria, scope: Scope, observer?: RuleObserver): MaybePromise<void> {
    criteria.setUser(scope.user);
    if (scope.isSystem) return;
    const rules = this.registry.covering(criteria.entityClass);
    if (rules.length === 0) return;
    if (scope.ruleDepth > MAX_RULE_DEPTH) {
      throw new AccessRuleError(
        `The rules for ${entityName(criteria.entityClass)} run protected queries that lead back ` +
          'to them. Use a Subquery, or look rows up inside AccessContext.runAsSystem.',
      );
    }
    const runFrom = (start: number): MaybePromise<void> => {
      for (let index = start; index < rules.length; index++) {
        const running = runRule(rules[index]!, criteria, scope, this.context, observer);
        if (running) return running.then(() => runFrom(index + 1));
      }
    };
    const ruleRun = { isOver: false };
    let running: MaybePromise<void> = undefined;
    try {
      running = this.context.enter({ ...scope, ruleRun }, () => runFrom(0));
      return isThenable(running) ? running.finally(() => (ruleRun.isOver = true)) : undefined;
    } finally {
      if (!running) ruleRun.isOver = true;
    }
  }

  /** @internal Whether any rule could speak about the entity. */
  covers(entityClass: EntityClass): boolean {
    return this.registry.covering(entityClass).length > 0;
  }

  /** @internal Synchronous unless a rule's instance has yet to be made. */
  ownerFields(entityClass: EntityClass, scope: Scope): MaybePromise<OwnerFields[]> {
    const rules = this.registry.covering(entityClass);
    return andThen(allOf(rules.map((rule) => rule.instanceFor(scope.task))), (instances) =>
      instances.map((one) => one.getOwnerFields?.(entityClass)).filter((fields) => !!fields),
    );
  }
}

function runRule(
  rule: RegisteredRule,
  criteria: Criteria,
  scope: Scope,
  context: AccessContext,
  observer: RuleObserver | undefined,
): Promise<void> | undefined {
  const mismatch = rule.match.mismatch(criteria);
  if (mismatch) return void observer?.(rule.name, mismatch);
  criteria.setAuthor(rule);

  const process = (instance: AccessRuleInterface): MaybePromise<void> =>
    andThen(instance.isApplicable ? instance.isApplicable(criteria) : true, (isApplicable) => {
      if (!isApplicable) return observer?.(rule.name, 'isApplicable');
      scope.reportAnonymous?.(entityName(criteria.entityClass));
      return andThen(instance.process(criteria), (result) => {
        if (isExpression(result) || typeof result === 'boolean') {
          throw new AccessRuleError(
            'What process() returns restricts nothing. Pass an expression to criteria.andExpression().',
          );
        }
        observer?.(rule.name, undefined);
      });
    });
  const fail = (error: unknown): never => {
    // An error with a name of its own, such as AccessDeniedError, is one that callers look for.
    if (!(error instanceof AccessRuleError) || error.name !== 'AccessRuleError') throw error;
    const message = `${rule.name}, for ${entityName(criteria.entityClass)}: ${error.message}`;
    throw new AccessRuleError(message, { cause: error });
  };

  try {
    // What a provider loads as it is made is no look-up of the rule's if the handler may get it too.
    const instance =
      rule.isScoped && sharesInstances(scope.task)
        ? context.enter(scope, () => rule.instanceFor(scope.task))
        : rule.instanceFor(scope.task);
    const running = andThen(instance, process);
    return isThenable(running) ? running.catch(fail) : undefined;
  } catch (error) {
    return fail(error);
  }
}
