import { isDeepStrictEqual } from 'node:util';
import type { EntityMetadata } from 'typeorm';
import { AccessContext } from '../context/access-context.js';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { type EntityClass, isOrInherits, toEntityClass } from '../expression/entity-class.js';
import { AccessRule } from '../rule/access-rule.decorator.js';
import type { AccessRuleInterface } from '../rule/access-rule.interface.js';
import type { Criteria } from '../rule/criteria.js';
import { andThen } from '../rule/maybe-promise.js';
import { DataSources } from '../typeorm/data-sources/data-sources.js';
import { AbilityCache } from './ability-cache.js';
import type { CaslAclModuleOptions } from './casl.options.js';
import { limitsOf } from './limits.js';

const ACTIONS = { VIEW: 'read', CREATE: 'create', EDIT: 'update', DELETE: 'delete' };

/** Limits the listed entities to the rows and fields that the user's ability allows. */
@AccessRule()
export class CaslAccessRule implements AccessRuleInterface {
  private readonly entities: readonly EntityClass[];
  private readonly actions: ReadonlyMap<string, string>;
  private readonly abilities: AbilityCache;

  constructor(
    options: CaslAclModuleOptions,
    context: AccessContext,
    private readonly dataSources: DataSources,
  ) {
    this.entities = options.entities.map((entity) => toEntityClass(entity, 'CaslAclModule'));
    this.actions = new Map(Object.entries({ ...ACTIONS, ...options.actions }));
    this.abilities = new AbilityCache(options, context);
  }

  coversEntity(entityClass: EntityClass): boolean {
    return this.entities.some((entity) => isOrInherits(entityClass, entity));
  }

  isApplicable({ entityClass }: Criteria): boolean {
    return this.coversEntity(entityClass);
  }

  process(criteria: Criteria): void | Promise<void> {
    const { entityClass, permission } = criteria;
    const action = this.actions.get(permission) ?? permission;
    return andThen(this.abilities.abilityOf(criteria.user), (ability) => {
      // A rule is not told which data source asks, so it must be right for each.
      const [limits, ...others] = this.mappingsOf(entityClass).map((metadata) =>
        limitsOf(ability, action, metadata, permission !== 'VIEW'),
      );
      if (!limits) throw new AccessRuleError('No open data source has this entity.');
      if (others.some((other) => !isDeepStrictEqual(other, limits))) {
        throw new AccessRuleError(
          'The entity is in databases of different kinds, in which these conditions differ in meaning.',
        );
      }
      for (const { field, expression, reason } of limits) {
        if (field === undefined) criteria.andExpression(expression, reason);
        else criteria.restrictField(field, expression, reason);
      }
    });
  }

  /** The entity's metadata in each kind of database that holds it. */
  private mappingsOf(entityClass: EntityClass): EntityMetadata[] {
    const holders = this.dataSources.all().filter((source) => source.hasMetadata(entityClass));
    const byKind = new Map(holders.map((source) => [source.options.type, source]));
    return [...byKind.values()].map((source) => source.getMetadata(entityClass));
  }
}
