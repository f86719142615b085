import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Expression } from '../../expression/expression.js';
import type { RuleRegistry } from '../../rule/rule.registry.js';
import { ConditionCompiler } from '../protection/condition-compiler.js';
import { whenSettled } from '../protection/pending-rules.js';
import type { Protection } from '../protection/protection.js';
import type { Catalog } from '../sql/catalog.js';
import type { ObjectExplanation, RuleChange, RuleExplanation } from './explanation.js';
import { allRules, RecordedDecisions } from './recorded-decisions.js';
import { objectReport } from './report.js';
import { StoredRow } from './stored-row.js';

/** Has the database judge the object's stored row by each condition that a rule added. */
export async function explainObject(
  { executor, scope, permission = 'VIEW', options }: Protection,
  registry: RuleRegistry,
  catalog: Catalog,
  declared: EntityMetadata,
  object: ObjectLiteral,
  runner?: QueryRunner,
): Promise<ObjectExplanation> {
  const row = new StoredRow(catalog, declared, object, runner);
  const metadata = await row.type();
  const facts = { entity: (metadata ?? declared).name, permission, isStored: !!metadata };
  if (!metadata || scope.isSystem) {
    return withText({ ...facts, isGranted: facts.isStored, failedRules: [], rules: [] });
  }

  const subject = { metadata, alias: metadata.name, permission, isRoot: true };
  const decisions = new RecordedDecisions(executor, scope, options);
  const decision = await whenSettled(() => decisions.about(subject));
  const asked = allRules(decisions.asked.get(subject)!, registry);
  const changes = inForce(asked.flatMap((rule) => rule.changes));
  const expressions = [decision.expression, ...changes.map(({ expression }) => expression)];
  const sqlOf = (expression: Expression | undefined): string =>
    new ConditionCompiler(decisions, row.lookups).translate(
      subject,
      { ...decision, expression },
      row.qualifier,
    );
  const [isGranted, ...results] = await row.meets(await whenSettled(() => expressions.map(sqlOf)));

  const holding = new Map(changes.map((change, index) => [change, results[index]]));
  const rules = asked.map((rule) => ({
    ...rule,
    changes: rule.changes.map((change) => ({ ...change, holds: holding.get(change) })),
  }));
  const failedRules = isGranted ? [] : blamed(rules);
  return withText({ ...facts, isGranted: !!isGranted, failedRules, rules });
}

/** Leaves out what a `setExpression` replaced. */
function inForce(changes: readonly RuleChange[]): RuleChange[] {
  const start = changes.findLastIndex(({ method }) => method === 'setExpression');
  return changes.filter(({ method }, index) => index >= start || method === 'restrict');
}

/** The rules with a failed condition that no later `orExpression` made up for. */
function blamed(rules: readonly RuleExplanation[]): string[] {
  const boundaries = new Set<RuleExplanation>();
  const failing = new Set<RuleExplanation>();
  let isEmpty = true;
  for (const rule of rules) {
    for (const { method, holds } of rule.changes) {
      if (holds === undefined) continue;
      if (method === 'restrict') {
        if (!holds) boundaries.add(rule);
        continue;
      }
      const isAlternative = method === 'orExpression' && !isEmpty;
      if (holds && isAlternative) failing.clear();
      if (!holds && (!isAlternative || failing.size > 0)) failing.add(rule);
      isEmpty = false;
    }
  }
  return rules.filter((rule) => boundaries.has(rule) || failing.has(rule)).map(({ name }) => name);
}

function withText(explanation: Omit<ObjectExplanation, 'text'>): ObjectExplanation {
  return { ...explanation, text: objectReport(explanation) };
}
