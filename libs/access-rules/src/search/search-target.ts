import type { DataSource } from 'typeorm';
import { AccessRuleError } from '../errors/access-rule.error.js';
import type { EntityReference } from '../expression/entity-class.js';
import { assertName } from '../expression/expression.js';
import { MAX_LIST_LENGTH } from '../expression/limits.js';

export const DEFAULT_MAX_RESOLVED = 100_000;

const FIELD_TYPES = ['keyword', 'number', 'boolean', 'list'] as const;

/** A field that an index compares exactly. A document leaves it out where the property is NULL. */
export interface SearchField {
  /** A `keyword` is a whole string or number, and a `list` is an array of those. */
  readonly type: (typeof FIELD_TYPES)[number];
  /** The property whose value it holds, or for a to-one relation its key. Default: its own name. */
  readonly property?: string;
}

/** The rows that an index holds. */
export interface IndexedEntity<Entity = unknown> {
  readonly entityClass: EntityReference<Entity>;
  /** The field that holds a row's primary key. */
  readonly idField: string;
  /** What `idField` holds, if not the plain key. It gets an object with the key's properties. */
  readonly idOf?: (key: NoInfer<Entity>) => string | number;
  /** Where the rows are. Default: the one data source of the app that has the entity. */
  readonly dataSource?: DataSource;
  /** The most values or ids that one lookup in the database may give. Default 100,000. */
  readonly maxResolved?: number;
}

/** An index of any engine. */
export interface SearchTarget<Entity = unknown> extends IndexedEntity<Entity> {
  /** The fields that a filter may use, `idField` among them. Leave tokenised ones out. */
  readonly fields: Readonly<Record<string, SearchField>>;
  /**
   * The further properties that documents hold, such as tokenised or merely stored ones: as a list,
   * or as a test of a property's path. A search is refused if it could tell a hidden value of one.
   */
  readonly holds?: readonly string[] | ((property: string) => boolean);
}

export type AnyTarget = Omit<SearchTarget<never>, 'entityClass'>;

export function checkTarget(target: AnyTarget): void {
  if (typeof target?.fields !== 'object' || target.fields === null) {
    throw new AccessRuleError('A search target is an object with entityClass, idField and fields.');
  }
  const { fields, idField, idOf, holds = [], maxResolved = DEFAULT_MAX_RESOLVED } = target;
  for (const [name, field] of Object.entries(fields)) {
    if (FIELD_TYPES.includes(field?.type)) continue;
    throw new AccessRuleError(
      `The search field "${name}" needs a type: ${FIELD_TYPES.join(', ')}.`,
    );
  }
  assertName(idField, "A search target's idField");
  if (fields[idField]?.type !== 'keyword' && fields[idField]?.type !== 'number') {
    throw new AccessRuleError(`The idField "${idField}" must be a keyword or number in fields.`);
  }
  if (idOf !== undefined && typeof idOf !== 'function') {
    throw new AccessRuleError("A search target's idOf must be a function.");
  }
  if (
    typeof holds !== 'function' &&
    !(Array.isArray(holds) && holds.every((one) => typeof one === 'string'))
  ) {
    throw new AccessRuleError(
      "A search target's holds must be a list of properties, or a function.",
    );
  }
  if (!Number.isInteger(maxResolved) || maxResolved < 1 || maxResolved > MAX_LIST_LENGTH) {
    throw new AccessRuleError(`maxResolved must be a whole number from 1 to ${MAX_LIST_LENGTH}.`);
  }
}
