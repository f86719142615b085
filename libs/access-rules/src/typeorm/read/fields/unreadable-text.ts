import { TRUE } from '../../../sql/condition.js';
import { looseName } from '../../../sql/scanner/syntax.js';
import type { Protection } from '../../conditions/protection.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import type { WalkOptions } from '../walker/access-rule.walker.js';
import type { Plan } from '../walker/plan.js';
import { fieldCondition } from './field-conditions.js';
import { withView } from './field-subjects.js';
import { cannotHide } from './hidden-table.js';
import { type RestrictedColumn, restrictedColumns } from './restrictions.js';
import type { TableUse } from './table-use.js';

/** Text that could not be read may read any column. */
export function refuseUnplaced(
  plan: Plan,
  catalog: Catalog,
  protections: readonly Protection[],
): void {
  for (const protection of protections) {
    const permission = protection.permission ?? 'VIEW';
    for (const { entity: metadata, name } of plan.unplaced) {
      const subjects = [true, false].map((isRoot) => ({
        metadata,
        alias: metadata.name,
        permission,
        isRoot,
      }));
      for (const subject of withView(subjects)) {
        const limits = (restricted: RestrictedColumn): boolean =>
          fieldCondition(protection, catalog, subject, restricted, { qualifier: 'unplaced' })
            .sql !== TRUE;
        const limited = restrictedColumns(protection.decisions, subject).find(limits);
        if (!limited) continue;
        const advice = 'This SQL cannot be read for certain. Use a plain SELECT … FROM';
        throw cannotHide(`${metadata.name}.${limited.field}`, plan.sql, name.start, advice);
      }
    }
  }
}

/** In `list[1:salary]` the name looks like a parameter, and with no value it stays a column. */
export function refuseAfterColon(
  { sql, scan }: Plan,
  { table, source }: TableUse,
  restricted: readonly RestrictedColumn[],
  { parameters, isHandedOut }: WalkOptions,
): void {
  for (const name of isHandedOut ? [] : scan.placeholders.named) {
    if (Object.hasOwn(parameters, name)) continue;
    const parts = name.split('.').map(looseName);
    const named = restricted.find(({ column }) =>
      [column.databaseName, source.label!.value].some((one) => parts.includes(looseName(one))),
    );
    if (!named) continue;
    const advice = 'Give the parameter a value, or put a space after the colon';
    throw cannotHide(
      `${table.entities[0]!.name}.${named.field}`,
      sql,
      sql.indexOf(`:${name}`),
      advice,
    );
  }
}
