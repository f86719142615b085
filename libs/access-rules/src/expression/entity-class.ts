import { AccessRuleError } from '../errors/access-rule.error.js';

/** An entity's class, also an abstract one. */
export type EntityConstructor<T = unknown> = abstract new (...args: never[]) => T;

/** An entity as rules see it: its class, or its name if it is an `EntitySchema` without one. */
export type EntityClass<T = unknown> = EntityConstructor<T> | string;

/** An entity as you name it: its class or its `EntitySchema`. */
export type EntityReference<T = unknown> =
  EntityConstructor<T> | { readonly options: { readonly name: string; readonly target?: unknown } };

export function toEntityClass(entity: EntityReference | string, receiver: string): EntityClass {
  if (typeof entity === 'function' || (typeof entity === 'string' && entity !== '')) return entity;
  if (typeof entity === 'object' && typeof entity?.options?.name === 'string') {
    return (entity.options.target as EntityConstructor | undefined) ?? entity.options.name;
  }
  throw new AccessRuleError(
    `${receiver} needs an entity class or an EntitySchema, not ${String(entity)}. ` +
      'An undefined class usually comes from a circular import.',
  );
}

export function entityName(entity: EntityClass): string {
  return typeof entity === 'string' ? entity : entity.name;
}

export function isOrInherits(entity: EntityClass, base: EntityClass): boolean {
  if (typeof entity === 'string' || typeof base === 'string') {
    return entityName(entity) === entityName(base);
  }
  return entity === base || entity.prototype instanceof base;
}
