import type { AnyAbility } from '@casl/ability';
import type { EntityMetadata } from 'typeorm';
import type { Expression } from '../expression/expression.js';
import { conditionOf } from './conditions.js';
import { assertFieldsKnown, fieldsOf } from './fields.js';
import { all, ALWAYS, any, not } from './logic.js';
import { type CaslRule, rulesAbout } from './subject.js';

/** A condition on the row, or on one of its fields. */
export interface Limit {
  readonly field?: string;
  readonly expression: Expression;
  readonly reason?: string;
}

interface Clause {
  readonly rule: CaslRule;
  readonly matches: Expression;
}

/** The conditions that together hold where `ability.can(action, object, field?)` is true. */
export function limitsOf(
  ability: AnyAbility,
  action: string,
  metadata: EntityMetadata,
  needsReasons: boolean,
): Limit[] {
  const rules = rulesAbout(ability, action, metadata);
  const clauses = rules.map((rule) => ({ rule, matches: conditionOf(rule, metadata) }));
  const about = (names: readonly (string | undefined)[]): Clause[] =>
    clauses.filter(({ rule }) => names.some((name) => rule.matchesField(name)));
  // Fields that are given the very same expressions share their SQL.
  const known = new Map<string, Limit[]>();
  const limits = (chosen: readonly Clause[]): Limit[] => {
    const key = chosen.map(({ rule }) => rule.priority).join();
    if (!known.has(key)) {
      known.set(key, [...(needsReasons ? reasons(chosen) : []), { expression: allowed(chosen) }]);
    }
    return known.get(key)!;
  };

  const forRow = limits(about([undefined]));
  if (!rules.some(({ fields }) => fields)) return forRow;

  assertFieldsKnown(rules, metadata);
  const forFields = fieldsOf(metadata).flatMap(({ path, name, wholes }) => {
    const [own, withWholes] = [about([name]), about([name, ...wholes])];
    // A `cannot` on an embedded object or a relation reaches the columns that hold it.
    const isReached = withWholes.some((one) => one.rule.inverted && !own.includes(one));
    return (isReached ? [withWholes, own] : [own])
      .flatMap(limits)
      .filter((limit) => limit.expression !== ALWAYS && !forRow.includes(limit))
      .map((limit) => ({ ...limit, field: path }));
  });
  return [...forRow, ...forFields];
}

/**
 * The first clause that matches is a `can`. The list is halved where a `cannot` follows a `can`, so
 * that the expression stays shallow and about as long as the list.
 */
function allowed(clauses: readonly Clause[]): Expression {
  const turns = clauses.flatMap(({ rule }, index) =>
    rule.inverted && index > 0 && !clauses[index - 1]!.rule.inverted ? [index] : [],
  );
  const middle = turns[turns.length >> 1];
  if (middle === undefined) return all([anyCan(clauses), not(anyCannot(clauses))]);
  const [first, rest] = [clauses.slice(0, middle), clauses.slice(middle)];
  return any([allowed(first), all([allowed(rest), not(anyCannot(first))])]);
}

/** For each `because`, a condition that `allowed` implies and that fails where its rule denies. */
function reasons(clauses: readonly Clause[]): Limit[] {
  return clauses.flatMap(({ rule: { inverted, reason }, matches }, index) =>
    inverted && reason && typeof reason === 'string'
      ? [{ expression: any([not(matches), anyCan(clauses.slice(0, index))]), reason }]
      : [],
  );
}

function anyCan(clauses: readonly Clause[]): Expression {
  return any(clauses.filter(({ rule }) => !rule.inverted).map(({ matches }) => matches));
}

function anyCannot(clauses: readonly Clause[]): Expression {
  return any(clauses.filter(({ rule }) => rule.inverted).map(({ matches }) => matches));
}
