import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import type { Catalog } from './sql/catalog.js';
import { toDatabase } from './sql/column-value.js';

/** An object's key as it is stored. Undefined for one that no row can have, such as text for a number. */
export function storedKeyOf(
  object: ObjectLiteral,
  { primaryColumns, name }: EntityMetadata,
  catalog: Catalog,
): unknown[] | undefined {
  const parts = primaryColumns.map((column) => column.getEntityValue(object) as unknown);
  if (parts.length === 0 || parts.some((part) => part === undefined || part === null)) {
    throw new AccessRuleError(
      `This ${name} has no primary key, so there is no stored row to judge. Pass the class to ` +
        'isGranted() to ask about new rows.',
    );
  }
  try {
    return parts.map((part, index) => toDatabase(part, primaryColumns[index]!, catalog));
  } catch (error) {
    if (error instanceof AccessRuleError) return undefined;
    throw error;
  }
}
