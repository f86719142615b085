import type {
  AliasExplanation,
  ObjectExplanation,
  QueryExplanation,
  RuleChange,
  RuleExplanation,
} from './explanation.js';
import { describeValue } from './text.visitor.js';

/** Rules for other entities are named up to this many. */
const MAX_NAMED = 10;

export function queryReport(explanation: Omit<QueryExplanation, 'text'>): string {
  const { isProtected, aliases, sql, parameters } = explanation;
  return [
    ...(isProtected ? [] : ['Not protected: apply() was not called, or was called as system.']),
    ...aliases.flatMap(aliasLines),
    `SQL: ${sql}`,
    `Parameters: [${parameters.map((value) => describeValue(value)).join(', ')}]`,
  ].join('\n');
}

export function objectReport(explanation: Omit<ObjectExplanation, 'text'>): string {
  const { isGranted, isStored, entity, permission, field, failedRules, rules } = explanation;
  const what = `${field === undefined ? '' : `${field} in `}this ${entity}`;
  const denial = isStored ? `denied by ${failedRules.join(', ')}` : 'denied, as it is not stored';
  const verdict = `${permission} of ${what} is ${isGranted ? 'granted' : denial}`;
  return [verdict, ...ruleLines(rules)].join('\n');
}

function aliasLines(explanation: AliasExplanation): string[] {
  const { alias, entity, permission, relation, associatedWith, uncheckedBy } = explanation;
  const notes = [entity, permission];
  if (explanation.isRoot) notes.push('root');
  if (relation) notes.push(`joined as ${relation}`);
  if (associatedWith) notes.push(`an Association of ${associatedWith}`);
  const heading = `${alias} (${notes.join(', ')})`;
  if (uncheckedBy) return [heading, `  not checked: ${uncheckedBy} is false`];
  const condition = `  condition: ${explanation.condition ?? 'none, so every row'}`;
  const fields = Object.entries(explanation.fields ?? {}).map(
    ([name, text]) => `  field ${name}: ${text}`,
  );
  return [heading, ...ruleLines(explanation.rules), condition, ...fields];
}

function ruleLines(rules: readonly RuleExplanation[]): string[] {
  const others = rules.filter(({ skippedBy }) => skippedBy === 'entityClass');
  const lines = rules.flatMap(({ name, skippedBy, changes, presets = [] }) => {
    if (skippedBy === 'entityClass') return [];
    const ran = changes.length + presets.length > 0 ? 'ran' : 'ran and added nothing';
    const outcome = skippedBy ? `did not run: ${reasonFor(skippedBy)}` : ran;
    return [
      `  ${name} ${outcome}`,
      ...changes.map(changeLine),
      ...presets.map(({ field, value }) => `    preset ${field}: ${describeValue(value)}`),
    ];
  });
  if (others.length === 0) return lines;
  const names = others.slice(0, MAX_NAMED).map(({ name }) => name);
  const more = others.length > MAX_NAMED ? ` and ${others.length - MAX_NAMED} more` : '';
  return [...lines, `  for other entities: ${names.join(', ')}${more}`];
}

function changeLine({ method, field, condition, holds }: RuleChange): string {
  const verdict = holds === undefined ? '' : holds ? ' [holds]' : ' [fails]';
  return `    ${method}${field === undefined ? '' : ` ${field}`}: ${condition}${verdict}`;
}

function reasonFor(skippedBy: string): string {
  if (skippedBy === 'isApplicable') return 'isApplicable() said no';
  if (skippedBy === 'permission') return 'it is for another permission';
  if (skippedBy === 'type') return 'it is for another type of query';
  return `the option ${skippedBy.replace(/^options\./, '')} does not match`;
}
