import type { ObjectLiteral } from 'typeorm';
import { copyOfMap, type ExpressionMap, mainMetadataOf } from '../../internals/builder.js';
import { Presets } from '../checks/presets.js';
import type { WriteRules } from '../checks/write-rules.js';
import { distinct } from '../rows/columns.js';

/**
 * Gives an insert's rows their presets, and the insert their columns. The caller's objects get the
 * values, as they do generated ones; `undo` collects what takes them out again.
 */
export function withPresets(
  map: ExpressionMap,
  rules: WriteRules,
  undo: (() => void)[],
): ExpressionMap {
  const metadata = mainMetadataOf(map);
  if (map.queryType !== 'insert' || !metadata) return map;
  const presets = new Presets(rules, metadata);
  if (presets.columns.length === 0) return map;

  const copy = copyOfMap(map, rules.catalog.dataSource);
  const listed = map.insertColumns;
  const missing = distinct(presets.columns).filter(
    ({ propertyPath }) => listed.length > 0 && !listed.includes(propertyPath),
  );
  copy.insertColumns = [...listed, ...missing.map(({ propertyPath }) => propertyPath)];
  if (!map.insertFromSelect) {
    const rows = [map.valuesSet as ObjectLiteral | undefined].flat().filter((row) => !!row);
    for (const row of rows) undo.push(...presets.fill(row).undo);
    return copy;
  }

  // TypeORM names the columns in the entity's order, so each value must stand at its column's place.
  const columns = metadata.columns.filter(({ propertyPath }) =>
    copy.insertColumns.includes(propertyPath),
  );
  const select = map.insertFromSelect;
  const given = columns.filter((column) => !missing.includes(column)).map((_, at) => `given_${at}`);
  const names = [...given];
  const items = columns.map((column, index) => {
    if (!missing.includes(column)) return names.shift()!;
    copy.parameters[`acl_preset_${index}`] = presets.storedValueOf(column);
    return `:acl_preset_${index}`;
  });
  const getQuery = (): string =>
    `WITH acl_given(${given.join(', ')}) AS (${select.getQuery()}) SELECT ${items.join(', ')} FROM acl_given WHERE 1=1`;
  if (missing.length > 0) Object.assign(copy, { insertFromSelect: { getQuery } });
  return copy;
}
