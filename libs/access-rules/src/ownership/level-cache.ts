import { isDeepStrictEqual } from 'node:util';
import { Inject, Injectable } from '@nestjs/common';
import { AccessContext } from '../context/access-context.js';
import type { AccessUser } from '../context/access-user.js';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { type EntityClass, entityName } from '../expression/entity-class.js';
import { isThenable, type MaybePromise } from '../rule/maybe-promise.js';
import { AccessLevel, type AccessLevelProvider, assertLevel } from './access-level.js';
import type { Member } from './reach.js';

export const ACCESS_LEVEL_PROVIDER = Symbol('AccessLevelProvider');

interface Answer {
  readonly user: AccessUser;
  readonly organizationId: unknown;
  readonly entityClass: EntityClass;
  readonly permission: string;
  readonly field: string | undefined;
  readonly level: MaybePromise<AccessLevel>;
}

/** Asks the app's provider, and keeps its answers until the request ends. */
@Injectable()
export class LevelCache {
  constructor(
    @Inject(ACCESS_LEVEL_PROVIDER) private readonly provider: AccessLevelProvider,
    private readonly context: AccessContext,
  ) {
    if (typeof provider?.getAccessLevel !== 'function') {
      throw new AccessRuleError("OwnershipModule's accessLevels has no getAccessLevel() method.");
    }
  }

  levelOf(
    user: Member,
    entityClass: EntityClass,
    permission: string,
    field?: string,
  ): MaybePromise<AccessLevel> {
    const byId = this.context.memoize(LevelCache, () => new Map<string, Answer[]>());
    const id = String(user.id);
    let answers = byId.get(id);
    if (!answers) byId.set(id, (answers = []));

    // One id may act with other roles within a request, and getUser may make a new object each time.
    const { organizationId } = user;
    const known = answers.find(
      (answer) =>
        answer.entityClass === entityClass &&
        answer.permission === permission &&
        answer.field === field &&
        answer.organizationId === organizationId &&
        isDeepStrictEqual(answer.user, user),
    );
    if (known) return known.level;

    const level = this.ask(user, entityClass, permission, field);
    answers.push({ user, organizationId, entityClass, permission, field, level });
    return level;
  }

  private ask(
    user: Member,
    entity: EntityClass,
    permission: string,
    field?: string,
  ): MaybePromise<AccessLevel> {
    const checked = (answer: unknown): MaybePromise<AccessLevel> => {
      if (answer == null && field !== undefined) return this.levelOf(user, entity, permission);
      const level = answer ?? AccessLevel.NONE;
      const { name } = this.provider.constructor;
      assertLevel(level, `For ${permission} of ${entityName(entity)}, ${name}`);
      return level;
    };
    // As the user, a provider that reads a protected table would wait for its own answer.
    const answer = this.context.runAsSystem(() =>
      field === undefined
        ? this.provider.getAccessLevel(user, entity, permission)
        : this.provider.getAccessLevel(user, entity, permission, field),
    );
    return isThenable(answer) ? Promise.resolve(answer).then(checked) : checked(answer);
  }
}
