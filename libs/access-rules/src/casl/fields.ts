import { fieldPatternMatcher } from '@casl/ability';
import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../errors/access-rule.error.js';
import type { CaslRule } from './subject.js';

/** A column that can be restricted. */
export interface Field {
  /** For `restrictField`. */
  readonly path: string;
  /** For CASL. A key that is no property goes by its relation's name. */
  readonly name: string;
  /** The embedded objects and relations of which it is a part. */
  readonly wholes: readonly string[];
}

/** Keys and the column that tells an object's class are left out: no object loads without them. */
export function fieldsOf(metadata: EntityMetadata): Field[] {
  return metadata.columns.flatMap((column) => {
    const { isVirtual, propertyPath } = column;
    const relations = metadata.relationsWithJoinColumns.filter(({ joinColumns }) =>
      joinColumns.some(({ databaseName }) => databaseName === column.databaseName),
    );
    const name = isVirtual ? relations[0]?.propertyPath : propertyPath;
    if (name === undefined || column.isPrimary || column.isDiscriminator) return [];
    const embeddeds = metadata.allEmbeddeds.filter((one) =>
      name.startsWith(`${one.propertyPath}.`),
    );
    const isPartOfKey = relations.some(({ joinColumns }) => joinColumns.length > 1);
    const wholes = [...embeddeds, ...relations].map((whole) => whole.propertyPath);
    return [{ path: isPartOfKey ? propertyPath : name, name, wholes }];
  });
}

/** Refuses a misspelt field, and a `cannot` on what no restriction could hide. */
export function assertFieldsKnown(rules: readonly CaslRule[], metadata: EntityMetadata): void {
  const restrictable = fieldsOf(metadata).flatMap(({ name, wholes }) => [name, ...wholes]);
  const leaves = [...metadata.columns, ...metadata.relations].map((one) => one.propertyPath);
  const embeddeds = metadata.allEmbeddeds.map(({ propertyPath }) => propertyPath);
  const others = [...metadata.relationIds.map(({ propertyName }) => propertyName), ...leaves];
  const sample = metadata.create(undefined, { fromDeserializer: true }) as object;
  const exists = (name: string): boolean =>
    name in sample ||
    [...embeddeds, ...others].some(fieldPatternMatcher([name])) ||
    others.some((path) => name.startsWith(`${path}.`));

  for (const { fields = [], inverted, subject } of rules) {
    // A rule for several subjects, or for all, may name the fields of another.
    const isOwn = [subject].flat().every((one) => one === metadata.target || one === metadata.name);
    for (const name of fields) {
      if (typeof name !== 'string' || (isOwn && !name.includes('*') && !exists(name))) {
        throw new AccessRuleError(`${metadata.name} has no field "${String(name)}".`);
      }
      if (!inverted || !exists(name) || restrictable.some(fieldPatternMatcher([name]))) continue;
      throw new AccessRuleError(
        `"cannot" is unable to withhold ${metadata.name}.${name}. It can withhold a column that is ` +
          'no primary key, an embedded object, and a relation that holds its key.',
      );
    }
  }
}
