import { Injectable } from '@nestjs/common';
import { AccessRuleError } from '../errors/access-rule.error.js';
import type { AccessRuleInterface } from './access-rule.interface.js';
import { type AccessRuleMatch, RuleMatch } from './rule-match.js';

// Fixed, so that a rule marked through one build (ESM or CommonJS) is found by the other.
const MATCH = 'nestjs-access-rules:match';

// Where @Injectable() keeps the scope, which a second call would erase.
const SCOPE_OPTIONS = 'scope:options';

/** Of every class that has been marked, provided or not. */
export const ruleNames = new Set<string>();

/**
 * Makes a class injectable and marks it as a rule. List it in any module's `providers`.
 */
export function AccessRule(
  match: AccessRuleMatch = {},
): (target: abstract new (...args: never[]) => AccessRuleInterface) => void {
  return (target) => {
    if (Reflect.hasOwnMetadata(MATCH, target)) {
      throw new AccessRuleError(`${target.name} has @AccessRule() twice. Use lists in one match.`);
    }
    Injectable(Reflect.getMetadata(SCOPE_OPTIONS, target))(target);
    Reflect.defineMetadata(MATCH, new RuleMatch(match, target.name), target);
    ruleNames.add(target.name);
  };
}

export function matchOf(candidate: unknown): RuleMatch | undefined {
  return typeof candidate === 'function' ? Reflect.getMetadata(MATCH, candidate) : undefined;
}
