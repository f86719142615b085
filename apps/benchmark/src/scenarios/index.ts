import type { Place } from '../database.js';
import { associationScenarios } from './associations.js';
import { deepScenarios } from './deep.js';
import { fieldScenarios } from './fields.js';
import { ruleScenarios } from './rules.js';
import type { Scenario } from './scenario.js';

export const QUERY_NAMES = [
  'lookup',
  'page',
  'count',
  'subquery',
  'update',
  'join',
  'association',
  'fields',
  'deep',
];

export function scenariosFor(place: Place): Scenario[] {
  return [ruleScenarios, associationScenarios, fieldScenarios, deepScenarios].flatMap((of) =>
    of(place),
  );
}
