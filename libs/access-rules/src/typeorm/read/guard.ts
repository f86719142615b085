import type { Protection } from '../conditions/protection.js';
import type { FollowUp } from './walker/outer-query.js';

const GUARD = Symbol.for('nestjs-access-rules:guard');

/** What makes a builder protected. It is immutable, so clones share it. */
export interface Guard {
  /** All of them hold. */
  readonly protections: readonly Protection[];
  readonly followUp?: FollowUp;
  /** Made by `subQuery()`: its text is protected as part of the query that it goes into. */
  readonly isFragment?: boolean;
  /** It is the data source's own, which gives way to that of `AclHelper`. */
  readonly isDefault?: boolean;
  /** TypeORM is wrapping the query in a plain one, for `take` or `getExists`, to run at once. */
  readonly wrapper?: { values?: Record<string, unknown> };
  /** Makes another builder protected. Held here so that its users need not import the classes. */
  readonly protect: <T extends object>(builder: T, guard: Guard) => T;
}

export function findGuard(builder: object): Guard | undefined {
  return (builder as { [GUARD]?: Guard })[GUARD];
}

export function guardOf(builder: object): Guard {
  return findGuard(builder)!;
}

export function setGuard(builder: object, guard: Guard | undefined): void {
  (builder as { [GUARD]?: Guard })[GUARD] = guard;
}

/** Starts a run. One that follows another asks the rules again, as their answer may be stale. */
export function beginRun(builder: object): void {
  let guard = guardOf(builder);
  if (guard.followUp) return;
  if (guard.protections.some(({ isSpent }) => isSpent)) setGuard(builder, (guard = renewed(guard)));
  for (const protection of guard.protections) protection.isSpent = true;
}

export function renewed(guard: Guard): Guard {
  return { ...guard, protections: guard.protections.map((protection) => protection.renewed()) };
}
