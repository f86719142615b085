import type { Criteria } from '../../rule/criteria.js';
import type { RuleRegistry } from '../../rule/rule.registry.js';
import { findGuard, setGuard } from '../read/guard.js';
import { assertBuilder } from '../builders/protect.js';
import {
  type AnyBuilder,
  dataSourceOf,
  type ExpressionMap,
  mainMetadataOf,
} from '../internals/builder.js';
import { DEFAULT_PERMISSIONS } from '../conditions/default-permissions.js';
import { whenSettled } from '../conditions/pending-rules.js';
import { Protection } from '../conditions/protection.js';
import { Catalog } from '../conditions/sql/catalog.js';
import { isSameQuestion, type Subject } from '../conditions/subject.js';
import { allOf } from '../read/fields/restrictions.js';
import type { AliasExplanation, QueryExplanation } from './explanation.js';
import { allRules, RecordedDecisions } from './recorded-decisions.js';
import { queryReport } from './report.js';
import { describeExpression } from './text.visitor.js';

/** Makes a clone's SQL, with the rules asked afresh and watched. Nothing is sent to the database. */
export async function explainQuery(
  builder: AnyBuilder,
  registry: RuleRegistry,
): Promise<QueryExplanation> {
  assertBuilder(builder);
  const guard = findGuard(builder);
  const clone = builder.clone();
  const runs = (guard?.protections ?? []).map(({ executor, scope, permission, options }) => {
    const decisions = new RecordedDecisions(executor, scope, options);
    const protection = new Protection(executor, scope, permission, options, decisions);
    return { decisions, protection };
  });
  if (guard) setGuard(clone, { ...guard, protections: runs.map(({ protection }) => protection) });

  const [sql, parameters] = await whenSettled(() => {
    for (const { protection } of runs) askAboutInserted(clone, protection);
    return clone.getQueryAndParameters();
  });
  const aliases = runs.flatMap(({ decisions, protection }) => [
    ...checkedAliases(decisions, forFieldsOnly(clone.expressionMap, protection), registry),
    ...uncheckedAliases(clone.expressionMap, protection),
  ]);
  const explanation = { isProtected: !!guard, aliases, sql, parameters };
  return { ...explanation, text: queryReport(explanation) };
}

/** An insert's own SQL holds no condition: its rows are checked once they are written. */
function askAboutInserted(builder: AnyBuilder, protection: Protection): void {
  const metadata = mainMetadataOf(builder.expressionMap);
  if (builder.expressionMap.queryType !== 'insert' || !metadata || !protection.checksRoot) return;
  for (const permission of protection.permissionsFor('CREATE')) {
    const subject = { metadata, alias: metadata.name, permission, isRoot: true, isNarrowed: true };
    protection.condition(Catalog.of(dataSourceOf(builder)), subject, 'inserted');
  }
}

function checkedAliases(
  { asked }: RecordedDecisions,
  isForFieldsOnly: (subject: Subject) => boolean,
  registry: RuleRegistry,
): AliasExplanation[] {
  return inReadingOrder([...asked.keys()]).flatMap((subject) => {
    const { alias, metadata, permission, isRoot, via, associatedWith } = subject;
    const criteria = asked.get(subject)!;
    const hasFields = criteria.fieldRestrictions.length > 0;
    if (!hasFields && isForFieldsOnly(subject)) return [];
    return {
      alias,
      entity: metadata.name,
      permission,
      isRoot,
      relation: via && `${via.parent.name}.${via.relation.propertyPath}`,
      associatedWith: associatedWith?.alias,
      rules: allRules(criteria, registry),
      condition: criteria.expression && describeExpression(criteria.expression),
      ...(hasFields && { fields: fieldConditions(criteria) }),
    };
  });
}

/** The statement's own tables in their order, each followed by those that its Associations reach. */
function inReadingOrder(subjects: readonly Subject[]): Subject[] {
  const originOf = (subject: Subject): Subject =>
    subject.associatedWith ? originOf(subject.associatedWith) : subject;
  const rankOf = (subject: Subject): number => {
    const origin = originOf(subject);
    return subjects.findIndex(
      (other) => other.alias === origin.alias && isSameQuestion(other, origin),
    );
  };
  return subjects.toSorted((a, b) => rankOf(a) - rankOf(b));
}

/** The VIEW rules are asked about the fields of a table whose rows need another permission. */
function forFieldsOnly(
  map: ExpressionMap,
  { permission }: Protection,
): (subject: Subject) => boolean {
  const isSelect = map.queryType === 'select';
  if ((permission ?? DEFAULT_PERMISSIONS[map.queryType]) === 'VIEW') return () => false;
  return (subject) =>
    subject.permission === 'VIEW' && !subject.associatedWith && (isSelect || subject.isRoot);
}

function fieldConditions({ fieldRestrictions: all }: Criteria): Record<string, string> {
  const conditionOf = (name: string): string =>
    describeExpression(
      allOf(all.filter(({ field }) => field === name).map(({ expression }) => expression))!,
    );
  return Object.fromEntries(all.map(({ field }) => [field, conditionOf(field)]));
}

function uncheckedAliases(map: ExpressionMap, protection: Protection): AliasExplanation[] {
  return map.aliases.flatMap((alias) => {
    if (!alias.hasMetadata || alias.subQuery || alias.metadata.isJunction) return [];
    const isRoot = alias.type !== 'join';
    if (isRoot ? protection.checksRoot : protection.checksRelations) return [];
    return {
      alias: alias.name,
      entity: alias.metadata.name,
      permission: protection.permission ?? DEFAULT_PERMISSIONS[map.queryType],
      isRoot,
      uncheckedBy: isRoot ? 'checkRootEntity' : 'checkRelations',
      rules: [],
    };
  });
}
