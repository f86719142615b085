import type { AnyAbility, RuleOf, SubjectType } from '@casl/ability';
import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../errors/access-rule.error.js';

export type CaslRule = RuleOf<AnyAbility>;

/** The rules that `ability.can(action, object)` reads for the entity's objects, the last one first. */
export function rulesAbout(
  ability: AnyAbility,
  action: string,
  metadata: EntityMetadata,
): readonly CaslRule[] {
  const rules = ability.possibleRulesFor(action, subjectTypeOf(ability, metadata));
  const heeded = new Set(rules);
  for (const subject of [metadata.target, metadata.name]) {
    const named = ability.possibleRulesFor(action, subject);
    if (named.every((rule) => !rule.inverted || heeded.has(rule))) continue;
    throw new AccessRuleError(
      `CASL overlooks a "cannot" that names the ${typeof subject === 'string' ? 'name' : 'class'} ` +
        `${metadata.name}. Name every subject in one way, and make detectSubjectType give that.`,
    );
  }
  return rules;
}

function subjectTypeOf(ability: AnyAbility, metadata: EntityMetadata): SubjectType {
  // The objects of a schema without a class are plain, and CASL is told their name by `subject`.
  if (typeof metadata.target === 'string') return metadata.name;
  const anyRow = new Proxy(metadata.create(undefined, { fromDeserializer: true }) as object, {
    get(object, key): unknown {
      if (!Object.hasOwn(metadata.propertiesMap, key)) return Reflect.get(object, key);
      throw new AccessRuleError(
        `detectSubjectType reads "${String(key)}", but all rows of an entity need one subject type.`,
      );
    },
  });
  const type: unknown = ability.detectSubjectType(anyRow);
  if (typeof type === 'string' || typeof type === 'function') return type as SubjectType;
  throw new AccessRuleError(`detectSubjectType gives no subject type for a ${metadata.name}.`);
}
