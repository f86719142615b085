import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Expression } from '../../expression/expression.js';
import { blamed, inForce } from '../../rule/contribution.js';
import type { RuleRegistry } from '../../rule/rule.registry.js';
import { ConditionCompiler } from '../conditions/condition-compiler.js';
import { whenSettled } from '../conditions/pending-rules.js';
import type { Protection } from '../conditions/protection.js';
import type { Catalog } from '../conditions/sql/catalog.js';
import { columnsAskedFor } from '../read/fields/field-columns.js';
import { restrictionsOn } from '../read/fields/restrictions.js';
import type { ObjectExplanation } from './explanation.js';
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
  field?: string,
): Promise<ObjectExplanation> {
  const columns = field === undefined ? [] : columnsAskedFor(declared, field);
  const row = new StoredRow(catalog, declared, object, runner);
  const metadata = await row.type();
  const facts = {
    entity: (metadata ?? declared).name,
    permission,
    isStored: !!metadata,
    ...(field !== undefined && { field }),
  };
  if (!metadata || scope.isSystem) {
    return withText({ ...facts, isGranted: facts.isStored, failedRules: [], rules: [] });
  }

  const subject = { metadata, alias: metadata.name, permission, isRoot: true };
  const decisions = new RecordedDecisions(executor, scope, options);
  const decision = await whenSettled(() => decisions.about(subject));
  const asked = allRules(decisions.asked.get(subject)!, registry);
  const changes = inForce(asked.flatMap((rule) => rule.changes)).filter(
    ({ method }) => method !== 'requireAfter',
  );
  const expressions = [decision.expression, ...changes.map(({ expression }) => expression)];
  const sqlOf = (expression: Expression | undefined): string =>
    new ConditionCompiler(decisions, row.lookups).translate(
      subject,
      { ...decision, expression },
      row.qualifier,
    );
  const [isRowGranted, ...results] = await row.meets(
    await whenSettled(() => expressions.map(sqlOf)),
  );

  const holding = new Map(changes.map((change, index) => [change, results[index]]));
  const rules = asked.map((rule) => ({
    ...rule,
    changes: rule.changes.map((change) => ({ ...change, holds: holding.get(change) })),
  }));
  const ofRow = isRowGranted ? [] : changes.filter((change) => change.field === undefined);
  const onField = new Set(restrictionsOn(columns, decision, metadata).map((one) => one.field));
  const ofField = changes.filter((change) => onField.has(change.field) && !holding.get(change));
  const failed = new Set([...blamed(ofRow, (change) => !!holding.get(change)), ...ofField]);
  const isGranted = !!isRowGranted && ofField.length === 0;
  const failedRules = asked
    .filter((rule) => rule.changes.some((change) => failed.has(change)))
    .map(({ name }) => name);
  return withText({ ...facts, isGranted, failedRules, rules });
}

function withText(explanation: Omit<ObjectExplanation, 'text'>): ObjectExplanation {
  return { ...explanation, text: objectReport(explanation) };
}
