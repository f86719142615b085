import { isDeepStrictEqual } from 'node:util';
import type { AnyAbility } from '@casl/ability';
import type { AccessContext } from '../context/access-context.js';
import type { AccessUser } from '../context/access-user.js';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { andThen, type MaybePromise } from '../rule/maybe-promise.js';
import type { CaslAclModuleOptions } from './casl.options.js';

interface Answer {
  readonly user: AccessUser | undefined;
  ability?: MaybePromise<AnyAbility>;
}

/** Asks the app for abilities, and keeps them until the request ends. */
export class AbilityCache {
  constructor(
    private readonly options: CaslAclModuleOptions,
    private readonly context: AccessContext,
  ) {}

  abilityOf(user: AccessUser | undefined): MaybePromise<AnyAbility> {
    const answers = this.context.memoize(this, (): Answer[] => []);
    const answer = answers.find((known) => isSameUser(known.user, user)) ?? { user };
    if (answer.ability) return answer.ability;

    // As the user, reading abilities from a ruled table would wait for its own answer.
    const asked = this.context.runAsSystem(() => this.options.abilityFor(user));
    answer.ability = andThen(asked, (ability) => (answer.ability = checked(ability)));
    answers.push(answer);
    return answer.ability;
  }
}

/** `getUser` may make a new object each time. Those of a class may differ in private fields alone. */
function isSameUser(a: AccessUser | undefined, b: AccessUser | undefined): boolean {
  if (a === b || !a || !b) return a === b;
  const [first, second] = [a, b].map((user) => (user as { id?: unknown }).id);
  const isTold = first !== undefined || Object.getPrototypeOf(a) === Object.prototype;
  return isTold && isDeepStrictEqual(first, second) && isDeepStrictEqual(a, b);
}

function checked(ability: AnyAbility | undefined): AnyAbility {
  if (typeof ability?.possibleRulesFor === 'function') return ability;
  throw new AccessRuleError(
    'abilityFor must return an ability, also for nobody. Make one with createMongoAbility(rules).',
  );
}
