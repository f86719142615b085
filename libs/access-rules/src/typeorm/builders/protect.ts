import { AccessRuleError } from '../../errors/access-rule.error.js';
import { dialectOf } from '../internals/dialect-of.js';
import { dataSourceOf, kindOfBuilder } from '../internals/builder.js';
import type { Protection } from '../conditions/protection.js';
import { type BuilderClass, withProtectedSql } from './base.mixin.js';
import { findGuard, type Guard, setGuard } from '../read/guard.js';
import { withLoadedUnder } from './loaded-under.mixin.js';
import { withProtectedRelations } from './relation.mixin.js';
import { withReusedWork } from './reuse.mixin.js';
import { withProtectedRuns } from './select.mixin.js';
import { withCheckedWrites } from './write.mixin.js';

type Mixin = (Base: BuilderClass<never>) => BuilderClass<object>;

const MIXINS = new Map<string | undefined, Mixin>([
  ['SelectQueryBuilder', (Base) => withLoadedUnder(withProtectedRuns(withReusedWork(Base)))],
  ['InsertQueryBuilder', withCheckedWrites],
  ['UpdateQueryBuilder', withCheckedWrites],
  ['DeleteQueryBuilder', withCheckedWrites],
  ['SoftDeleteQueryBuilder', withCheckedWrites],
  ['RelationQueryBuilder', withProtectedRelations],
]);

export const ABOUT_MOCKS =
  'In a test with a mock, mock AclHelper instead: { provide: AclHelper, useValue: { apply: (x) => ' +
  'x, repository: (x) => x, manager: (x) => x } }. For @InjectProtectedRepository, provide the ' +
  'mock under getProtectedRepositoryToken(entity).';

const prototypes = new WeakMap<object, object>();

/** Adds a protection to those that a builder has. */
export function addProtection<T extends object>(builder: T, protection: Protection): T {
  const guard = findGuard(builder);
  if (!guard) return protect(builder, guardWith(protection));
  const { protections } = guard;
  const isKnown = protections.some((known) => known.isSameAs(protection));
  return protect(builder, {
    ...guard,
    isFragment: false,
    isDefault: false,
    protections: isKnown ? protections : [...protections, protection],
  });
}

export function guardWith(protection: Protection): Guard {
  return { protections: [protection], protect };
}

export function assertBuilder(builder: unknown): asserts builder is object {
  if (MIXINS.has(kindOfBuilder(builder))) return;
  const found = (builder as object | undefined)?.constructor?.name ?? String(builder);
  throw new AccessRuleError(
    `${found} is no query builder that can be protected. Pass one from createQueryBuilder(), or ` +
      `use AclHelper.repository() for a repository. ${ABOUT_MOCKS}`,
  );
}

/**
 * Moves the one builder to a subclass of its own class. TypeORM makes clones and nested builders
 * with `this.constructor`, so they are of that subclass too. No shared prototype changes.
 */
function protect<T extends object>(builder: T, guard: Guard): T {
  let prototype: object | undefined;
  if (!findGuard(builder)) {
    const original = Object.getPrototypeOf(builder) as object;
    prototype = prototypes.get(original);
    if (!prototype) prototypes.set(original, (prototype = subclass(builder)));
    dialectOf(dataSourceOf(builder));
  }
  // In this order: V8 gives an object a shape of its own if it gains a property after the move.
  setGuard(builder, guard);
  return prototype ? (Object.setPrototypeOf(builder, prototype) as T) : builder;
}

function subclass(builder: object): object {
  assertBuilder(builder);
  const Base = withProtectedSql(builder.constructor as BuilderClass<never>);
  const Protected = MIXINS.get(kindOfBuilder(builder))!(Base as BuilderClass<never>);
  Object.defineProperty(Protected, 'name', { value: builder.constructor.name });
  return Protected.prototype as object;
}
