import type { AnyOrama } from '@orama/orama';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { overlap } from '../search/held-fields.js';
import type { IndexedEntity, SearchField, SearchTarget } from '../search/search-target.js';

/** An Orama index and the entity whose rows it holds. */
export interface OramaTarget<
  Index extends AnyOrama = AnyOrama,
  Entity = unknown,
> extends IndexedEntity<Entity> {
  readonly index: Index;
  /**
   * Index fields that do not stand for the property of their name: the property that each holds,
   * or `null` for none.
   *
   * @example
   * const fields: OramaTarget['fields'] = { accountId: 'account', status: null };
   */
  readonly fields?: Readonly<Record<string, string | null>>;
}

/** A `string` field is not among these, as a filter on it matches by word. */
const EXACT_TYPES = new Map<string | undefined, SearchField['type']>([
  ['enum', 'keyword'],
  ['enum[]', 'list'],
  ['number', 'number'],
  ['boolean', 'boolean'],
]);

/** In a filter these names are operators. */
const RESERVED = ['and', 'or', 'not'];

export function toSearchTarget<Entity>(
  target: OramaTarget<AnyOrama, Entity>,
): SearchTarget<Entity> {
  if (!target?.index?.data?.index) {
    throw new AccessRuleError("A search target needs an index, as Orama's create() returns it.");
  }
  const { index, idField, fields: mapping = {} } = target;
  const types = new Map(
    Object.entries(index.index.getSearchablePropertiesWithTypes(index.data.index)),
  );
  const properties = new Map(Object.entries(mapping));
  for (const [name, property] of properties) {
    if (types.has(name) && (typeof property === 'string' || property === null)) continue;
    throw new AccessRuleError(
      `The target's fields must map fields of the index to a property or null, which "${name}" ` +
        `does not. The index has: ${[...types.keys()].join(', ')}.`,
    );
  }
  const idType = types.get(idField);
  if ((idType !== 'enum' && idType !== 'number') || RESERVED.includes(idField)) {
    throw new AccessRuleError(
      `The idField "${idField}" must be an 'enum' or 'number' in the index's schema. Orama ` +
        "matches a 'string' by word, and cannot filter by what the schema lacks.",
    );
  }

  const fields: Record<string, SearchField> = {};
  for (const [name, oramaType] of types) {
    const type = EXACT_TYPES.get(oramaType);
    const property = name === idField ? undefined : properties.get(name);
    if (type && property !== null && !RESERVED.includes(name)) fields[name] = { type, property };
  }
  const indexed = [...types.keys()].flatMap((name) =>
    properties.has(name) ? (properties.get(name) ?? []) : name,
  );
  const holds = (property: string): boolean =>
    indexed.some((other) => overlap(other, property)) ||
    (!properties.has(property) && isStored(index, property));
  return { ...target, fields, holds };
}

/** A hit carries its whole document, also what the schema does not name. */
function isStored(index: AnyOrama, property: string): boolean {
  const keys = property.split('.');
  const valueIn = (document: unknown): unknown =>
    keys.reduce(
      (value, key) => (value as Record<string, unknown> | null | undefined)?.[key],
      document,
    );
  const documents = index.documentsStore.getAll(index.data.docs) as Record<string, unknown>;
  return Object.values(documents).some((document) => valueIn(document) !== undefined);
}
