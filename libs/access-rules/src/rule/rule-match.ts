import { AccessRuleError } from '../errors/access-rule.error.js';
import {
  type EntityClass,
  type EntityReference,
  isOrInherits,
  toEntityClass,
} from '../expression/entity-class.js';
import { assertName } from '../expression/expression.js';
import { listOf } from '../util/lists.js';
import type { Criteria } from './criteria.js';

/** When a rule runs. A key that is left out matches anything. */
export interface AccessRuleMatch {
  /** The entity is this class, or one of these, or inherits from it. */
  entityClass?: EntityReference | readonly EntityReference[];
  permission?: string | readonly string[];
  /** The kind of query: `'ORM'`, `'search'` or one of your own. */
  type?: string | readonly string[];
  /** Each named criteria option has this value; `false` also matches an absent one. */
  options?: Readonly<Record<string, unknown>>;
  /** Higher runs first. Ties run by class name, then in the order of registration. Default 0. */
  priority?: number;
  /** What a client is told when this rule denies a write, unless the row is hidden from them. */
  message?: string;
}

const KEYS = ['entityClass', 'permission', 'type', 'options', 'priority', 'message'];

/** A checked `AccessRuleMatch`. A match that could never hold would hide a rule, so it is refused. */
export class RuleMatch {
  readonly priority: number;
  readonly message?: string;
  readonly entities?: readonly EntityClass[];
  private readonly permissions?: readonly string[];
  private readonly types?: readonly string[];
  private readonly options: readonly [string, unknown][];

  constructor(match: AccessRuleMatch, ruleName: string) {
    const receiver = `@AccessRule() on ${ruleName}`;
    if (typeof match !== 'object' || match === null) {
      throw new AccessRuleError(`${receiver} takes an object, such as { entityClass: Contact }.`);
    }
    const unknown = Object.keys(match).find((key) => !KEYS.includes(key));
    if (unknown !== undefined) {
      throw new AccessRuleError(`${receiver} has no key "${unknown}". Use ${KEYS.join(', ')}.`);
    }
    this.priority = match.priority ?? 0;
    if (typeof this.priority !== 'number' || Number.isNaN(this.priority)) {
      throw new AccessRuleError(`${receiver}: priority must be a number.`);
    }
    this.message = match.message;
    if (this.message !== undefined) assertName(this.message, `${receiver}: message`);
    if ('entityClass' in match) {
      this.entities = toList(match.entityClass!, `${receiver}: entityClass`).map((entity) => {
        if (typeof entity !== 'string') return toEntityClass(entity, receiver);
        throw new AccessRuleError(`${receiver}: pass the class or schema of "${entity}" itself.`);
      });
    }
    this.permissions = toNames(match.permission, `${receiver}: permission`);
    this.types = toNames(match.type, `${receiver}: type`);
    const { options = {} } = match;
    if (typeof options !== 'object' || options === null || Array.isArray(options)) {
      throw new AccessRuleError(
        `${receiver}: options must be an object, such as { export: true }.`,
      );
    }
    this.options = Object.entries(options);
    for (const [name, wanted] of this.options) {
      if (typeof wanted !== 'object' || wanted === null || !isLiteral(wanted)) continue;
      throw new AccessRuleError(
        `${receiver}: options.${name} is a list or an object, which a query's option would not ` +
          'equal. Test it in isApplicable().',
      );
    }
  }

  covers(entityClass: EntityClass): boolean {
    return this.entities?.some((base) => isOrInherits(entityClass, base)) ?? true;
  }

  /** The key that keeps the rule from running for a criteria whose entity it covers. */
  mismatch(criteria: Criteria): string | undefined {
    if (this.permissions && !this.permissions.includes(criteria.permission)) return 'permission';
    if (this.types && !this.types.includes(criteria.type)) return 'type';
    for (const [name, wanted] of this.options) {
      const actual = criteria.getOption(name, wanted === false ? false : undefined);
      if (actual !== wanted) return `options.${name}`;
    }
    return undefined;
  }
}

function isLiteral(value: object): boolean {
  return Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
}

function toList<T>(value: T | readonly T[], what: string): readonly T[] {
  const list = listOf(value);
  if (list.length === 0)
    throw new AccessRuleError(`${what} is an empty list, which matches nothing.`);
  return list;
}

function toNames(
  value: string | readonly string[] | undefined,
  what: string,
): readonly string[] | undefined {
  if (value === undefined) return undefined;
  const names = toList(value, what);
  for (const name of names) assertName(name, what);
  return names;
}
