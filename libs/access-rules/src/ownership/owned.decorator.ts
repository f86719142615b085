import { isDeepStrictEqual } from 'node:util';
import { AccessRuleError } from '../errors/access-rule.error.js';
import {
  type EntityClass,
  entityName,
  type EntityReference,
  toEntityClass,
} from '../expression/entity-class.js';
import { assertName } from '../expression/expression.js';
import { assertKeys } from './assert-keys.js';

export interface OwnedOptions {
  readonly by: 'user' | 'businessUnit' | 'organization';
  /** A to-one relation to the owner, or a column that holds the owner's id. */
  readonly owner: string;
  /** The same for the row's organization. Not needed where the organization is the owner. */
  readonly organization?: string;
  /** Fields that each have an access level of their own. */
  readonly fields?: readonly string[];
}

export type OwnerKind = OwnedOptions['by'];

export const OWNER_KINDS: readonly OwnerKind[] = ['user', 'businessUnit', 'organization'];

export interface OwnedDeclaration extends OwnedOptions {
  /** The class or schema that was marked. */
  readonly marked: EntityReference;
}

// Shared by the ESM and CommonJS builds, or an entity marked through one would be open in the other.
const shared = globalThis as Record<symbol, Map<EntityClass, OwnedDeclaration> | undefined>;
const declarations = (shared[Symbol.for('nestjs-access-rules:owned')] ??= new Map());

/**
 * Says who owns an entity's rows. Subclasses inherit it, unless they have their own.
 *
 * @example
 * Owned({ by: 'user', owner: 'owner', organization: 'organization' })(ContactSchema);
 */
export function Owned(options: OwnedOptions): (entity: EntityReference) => void {
  return (marked) => {
    const entityClass = toEntityClass(marked, '@Owned()');
    const what = `@Owned() on ${entityName(entityClass)}`;
    assertKeys(options, ['by', 'owner', 'organization', 'fields'], what);
    const { by, owner, organization, fields = [] } = options;
    if (!OWNER_KINDS.includes(by)) {
      throw new AccessRuleError(`${what}: by is "${by}". Use ${OWNER_KINDS.join(', ')}.`);
    }
    assertName(owner, `${what}: owner`);
    if (organization !== undefined) assertName(organization, `${what}: organization`);

    if (!Array.isArray(fields)) throw new AccessRuleError(`${what}: fields must be a list.`);
    for (const field of fields) assertName(field, `${what}: a field`);
    const declaration = { by, owner, organization, fields: [...fields] as string[], marked };
    const earlier = declarations.get(entityClass);
    if (earlier && !isDeepStrictEqual({ ...earlier, marked }, declaration)) {
      throw new AccessRuleError(`${what} is given twice, with different options. Keep one.`);
    }
    declarations.set(entityClass, declaration);
  };
}

export function declarationOf(entityClass: EntityClass): OwnedDeclaration | undefined {
  const own = declarations.get(entityClass);
  if (own || typeof entityClass === 'string') return own;
  const parent: unknown = Object.getPrototypeOf(entityClass);
  return typeof parent === 'function' ? declarationOf(parent as EntityClass) : undefined;
}

/** The subclasses that have an `@Owned` of their own. */
export function markedBelow(entityClass: EntityClass): EntityClass[] {
  if (typeof entityClass === 'string') return [];
  return [...declarations.keys()].filter(
    (other) => typeof other !== 'string' && other.prototype instanceof entityClass,
  );
}
