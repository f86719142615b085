import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../errors/access-rule.error.js';
import type { Expression } from '../expression/expression.js';
import { NullComparison } from '../expression/null-comparison.js';
import { Path } from '../expression/path.js';
import { Related } from '../expression/related.js';
import type { ColumnMetadata, RelationMetadata } from '../typeorm/internals/metadata.js';
import { columnPasses } from './comparisons.js';
import { FieldTest } from './field-test.js';
import { isList, loadedTypeOf } from './loaded-type.js';
import { all, ALWAYS, any, NEVER, not } from './logic.js';
import type { CaslRule } from './subject.js';

/** A node of the tree that CASL parses a rule's conditions into. */
interface Node {
  readonly operator: string;
  readonly value: unknown;
  readonly field?: string;
}

/** Where a dotted path leads: through some relations, to a column or to one more relation. */
interface Route {
  readonly through: readonly RelationMetadata[];
  readonly column?: ColumnMetadata;
  readonly relation?: RelationMetadata;
}

const OPERATORS = 'eq in lt lte gt gte regex exists all size elemMatch'.split(' ');

/** The rows whose loaded objects match the rule's conditions. */
export function conditionOf(rule: CaslRule, metadata: EntityMetadata): Expression {
  const conditions: unknown = rule.conditions;
  if (!conditions) return ALWAYS;
  return explaining(`A rule's conditions`, () => {
    if (typeof conditions !== 'object' || Array.isArray(conditions) || !rule.ast) {
      throw new AccessRuleError('They must be an object that createMongoAbility can read.');
    }
    return translate(rule.ast, metadata);
  });
}

function translate(node: Node, metadata: EntityMetadata): Expression {
  const { operator, value, field } = node;
  if (field === undefined) {
    const parts = (): Expression[] => (value as Node[]).map((part) => translate(part, metadata));
    if (operator === 'and') return all(parts());
    if (operator === 'or') return any(parts());
    if (operator === 'nor' || operator === 'not') return not(any(parts()));
  } else if (operator === 'ne' || operator === 'nin') {
    return not(translate({ field, value, operator: operator === 'ne' ? 'eq' : 'in' }, metadata));
  } else if (OPERATORS.includes(operator)) {
    const route = routeOf(field, metadata);
    return explaining(`"${field}"`, () => follow(route, new FieldTest(operator, value)));
  }
  throw new AccessRuleError(`The operator $${operator} cannot be translated.`);
}

function routeOf(field: string, root: EntityMetadata): Route {
  const through: RelationMetadata[] = [];
  for (let [metadata, rest] = [root, field]; ;) {
    // A parent's metadata also lists what only the objects of its children have.
    const isLoaded = ({ target }: { target?: unknown }): boolean =>
      !metadata.childEntityMetadatas.some((child) => child.target === target);
    const relation = metadata.relations.find(
      (one) => `${rest}.`.startsWith(`${one.propertyPath}.`) && isLoaded(one),
    );
    if (!relation) {
      const column = metadata.columns.find(
        (one) => `${rest}.`.startsWith(`${one.propertyPath}.`) && !one.isVirtual && isLoaded(one),
      );
      if (column?.propertyPath === rest) return { through, column };
      throw new AccessRuleError(
        column
          ? `"${field}" looks inside a column, which cannot be translated exactly.`
          : rest.startsWith('$')
            ? `The operator ${rest} is unknown to this ability's conditionsMatcher.`
            : `${metadata.name} has no column or relation "${rest}".`,
      );
    }
    if (relation.isLazy) {
      throw new AccessRuleError(
        `"${field}" has a lazy relation, in which CASL sees only a promise.`,
      );
    }
    if (relation.propertyPath === rest) return { through, relation };
    through.push(relation);
    [metadata, rest] = [
      relation.inverseEntityMetadata,
      rest.slice(relation.propertyPath.length + 1),
    ];
  }
}

function follow(route: Route, test: FieldTest): Expression {
  const { through, column, relation } = route;
  const firstList = through.findIndex(isToMany);
  if (test.operator === 'all') {
    const values = test.value as unknown[];
    const isOnList = firstList >= 0 || (column && isList(loadedTypeOf(column)));
    if (!isOnList || values.length === 0 || values.includes(undefined)) {
      throw new AccessRuleError('$all needs some values, and a path that leads to a list.');
    }
    return all(values.map((value) => follow(route, new FieldTest('in', [value]))));
  }

  const atEnd = column ? columnPasses(column, test) : relationPasses(relation!, test);
  return through.reduceRight((inner, step, index) => {
    // Within a list only $exists takes notice of an object that is missing.
    const isInList = firstList >= 0 && index > firstList && test.operator !== 'exists';
    const isMissingFine = !isToMany(step) && !isInList && passesWithoutObject(test);
    return any([related(step, inner), isMissingFine ? not(related(step, ALWAYS)) : NEVER]);
  }, atEnd);
}

function passesWithoutObject(test: FieldTest): boolean {
  return test.operator !== 'elemMatch' && test.passesWithoutObject;
}

function relationPasses(relation: RelationMetadata, test: FieldTest): Expression {
  const { operator, value } = test;
  if (operator === 'exists') return value ? ALWAYS : NEVER;
  if (isToMany(relation)) {
    if (operator === 'size' && value === 0) return not(related(relation, ALWAYS));
    if (operator !== 'elemMatch') {
      throw new AccessRuleError('A to-many relation takes $elemMatch, or a $size of 0.');
    }
    return related(relation, translate(value as Node, relation.inverseEntityMetadata));
  }
  if ((operator !== 'eq' && operator !== 'in') || test.wanted.length > 0) {
    throw new AccessRuleError(
      'A relation can be compared with null only. Name one of its columns.',
    );
  }
  return test.passes(null) ? not(related(relation, ALWAYS)) : NEVER;
}

/** TypeORM leaves soft-deleted rows out of a loaded relation. */
function related(relation: RelationMetadata, expression: Expression): Expression {
  if (expression === NEVER) return NEVER;
  const deleted = relation.inverseEntityMetadata.deleteDateColumn;
  const isAlive = deleted ? new NullComparison(new Path(deleted.propertyPath)) : ALWAYS;
  return new Related(relation.propertyPath, all([isAlive, expression]));
}

function isToMany({ isOneToMany, isManyToMany }: RelationMetadata): boolean {
  return isOneToMany || isManyToMany;
}

/** CASL's parser throws plain errors, and stored rules are input. */
function explaining(place: string, work: () => Expression): Expression {
  try {
    return work();
  } catch (cause) {
    throw new AccessRuleError(`${place}: ${(cause as Error).message}`, { cause });
  }
}
