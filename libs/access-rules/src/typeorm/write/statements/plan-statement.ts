import type { ObjectLiteral } from 'typeorm';
import { PendingRules } from '../../conditions/pending-rules.js';
import { copyOfMap, mainMetadataOf, viewOf } from '../../internals/builder.js';
import type { ProtectedBuilder } from '../../read/rendering.js';
import type { PassedOver } from '../checks/change.js';
import type { ChangeSet } from '../checks/change-set.js';
import { askAboutAnyValues } from '../checks/any-values.js';
import { isAmong, storedColumnsOf } from '../rows/columns.js';
import { planInsert } from './insert.js';
import { isUpsert } from './inserted-rows.js';
import { planJunction } from './junction.js';
import { hasSql } from './plain-builders.js';
import { Statement } from './statement.js';
import { planRemoval, planUpdate, type Run } from './update.js';
import { Upsert } from './upsert.js';

/** Works out how a statement is checked. Throws `PendingRules` until the rules have answered. */
export function planStatement(set: ChangeSet, statement: Statement, passesOver: PassedOver): Run {
  const { target, builder, plan } = statement;
  const { queryType } = builder.expressionMap;
  const isNamed = !!mainMetadataOf(builder.expressionMap);
  const isPlainDelete =
    queryType === 'delete' &&
    !plan.scan.hasReturning &&
    !target?.entities.some((one) => one.isJunction);
  if (!target || (!isNamed && isPlainDelete)) return () => statement.run();
  if (statement.metadata.isJunction) return planJunction(set, statement, passesOver);
  if (queryType === 'update') return planUpdate(set, versioned(set, statement), passesOver);
  if (queryType !== 'insert') return planRemoval(set, versioned(set, statement));
  if (!isUpsert(statement)) return planInsert(set, statement);
  const upsert = new Upsert(set, statement);
  return () => upsert.run();
}

function versioned({ rules }: ChangeSet, statement: Statement): Statement {
  const { metadata, builder } = statement;
  const { queryType, valuesSet } = builder.expressionMap;
  const version = metadata.versionColumn;
  if (!version || queryType === 'delete' || version.getEntityValue(valuesSet!) !== undefined)
    return statement;
  const isHidden = rules.fields(metadata, 'VIEW').some(({ column }) => isAmong(column, [version]));
  return isHidden ? statement.withTrueVersion(version) : statement;
}

/**
 * Plans a copy of a statement that can only be written once its transaction has begun, so that the
 * rules have answered by then. Subscribers may yet set any column. Errors are left for that time.
 */
export function rehearse(
  set: ChangeSet,
  builder: ProtectedBuilder,
  passesOver: PassedOver,
  hasSubscribers: boolean,
): void {
  const { connection } = set;
  const map = copyOfMap(builder.expressionMap, connection.catalog.dataSource);
  const metadata = mainMetadataOf(map);
  Object.assign(map, {
    locallyGenerated: {},
    onUpdate: map.onUpdate && {
      ...map.onUpdate,
      overwriteCondition: map.onUpdate.overwriteCondition?.slice(),
    },
  });
  const steps: (() => unknown)[] = [];
  if (metadata && hasSubscribers && !metadata.isJunction) {
    const { queryType, onUpdate } = map;
    if (queryType === 'insert') steps.push(() => askAboutAnyValues(set, metadata, 'insert'));
    if (queryType === 'update' || onUpdate)
      steps.push(() => askAboutAnyValues(set, metadata, 'update'));
  } else if (metadata && Array.isArray(map.valuesSet) && !map.onUpdate && !metadata.isJunction) {
    steps.push(() => askAboutAnyValues(set, metadata, 'insert'));
  }
  if (metadata && Array.isArray(map.valuesSet) && steps.length > 0) {
    map.valuesSet = map.valuesSet.filter(
      (row: ObjectLiteral, index) => index === 0 || hasSql(metadata, row),
    );
  }
  if (
    metadata &&
    map.updateEntity &&
    (map.queryType === 'insert' || map.whereEntities.length > 0)
  ) {
    map.extraReturningColumns = [...storedColumnsOf(metadata)];
  }
  steps.push(() => {
    const statement = Statement.of(viewOf(builder, { expressionMap: map }), connection);
    statement.askRules();
    planStatement(set, statement, passesOver);
  });
  for (const step of steps) {
    try {
      step();
    } catch (error) {
      if (error instanceof PendingRules) throw error;
    }
  }
}
