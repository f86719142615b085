import { fieldPatternMatcher } from '@casl/ability';
import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../errors/access-rule.error.js';
import type { CaslRule } from './subject.js';

/** What can be restricted, with the embedded objects and relations of which it is a part. */
export interface Field {
  readonly field: string;
  readonly wholes: readonly string[];
}

/** Keys and the column that tells an object's class are left out: no object loads without them. */
export function fieldsOf(metadata: EntityMetadata): Field[] {
  const columns = metadata.columns.filter((column) => !column.isPrimary && !column.isDiscriminator);
  const fields = new Map<string, string[]>();
  for (const { isVirtual, propertyPath, relationMetadata: relation } of columns) {
    if (isVirtual && (!relation || relation.joinColumns.some(({ isPrimary }) => isPrimary)))
      continue;
    const field = isVirtual ? relation!.propertyPath : propertyPath;
    const embeddeds = metadata.allEmbeddeds.map((embedded) => embedded.propertyPath);
    const relations = metadata.relations
      .filter(({ joinColumns }) => joinColumns.some((one) => one.propertyPath === propertyPath))
      .filter(({ isWithJoinColumn }) => isWithJoinColumn)
      .map((one) => one.propertyPath);
    fields.set(field, [...embeddeds.filter((path) => field.startsWith(`${path}.`)), ...relations]);
  }
  return [...fields].map(([field, wholes]) => ({ field, wholes }));
}

/** Refuses a misspelt field, and a `cannot` on what no restriction could hide. */
export function assertFieldsKnown(rules: readonly CaslRule[], metadata: EntityMetadata): void {
  const restrictable = fieldsOf(metadata).flatMap(({ field, wholes }) => [field, ...wholes]);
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
