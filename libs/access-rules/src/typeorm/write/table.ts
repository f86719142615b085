import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import {
  type ColumnMetadata,
  entityClassOf,
  familyOf,
  type RelationMetadata,
  rootOf,
} from '../internals/metadata.js';
import type { Protection } from '../conditions/protection.js';

/** The columns of a table that a checked write must keep an eye on. */
export interface Table {
  /** The top of its inheritance. */
  readonly metadata: EntityMetadata;
  /** Changing one of these takes `ASSIGN`. */
  readonly owner: readonly ColumnMetadata[];
  /** The relations that may point only at rows that the user can view. */
  readonly links: readonly RelationMetadata[];
}

export async function describeTable(
  entity: EntityMetadata,
  protections: readonly Protection[],
): Promise<Table> {
  const metadata = rootOf(entity);
  const family = familyOf(metadata);
  const owner: ColumnMetadata[] = [];
  const governed = new Set<string>();
  for (const member of family) {
    for (const { executor, scope } of protections) {
      for (const fields of await executor.ownerFields(entityClassOf(member), scope)) {
        const owning = columnsOf(member, fields.owner);
        owner.push(...owning);
        for (const column of [...owning, ...columnsOf(member, fields.organization)]) {
          governed.add(column.databaseName);
        }
      }
    }
  }

  const links = new Map<string, RelationMetadata>();
  for (const relation of family.flatMap((member) => member.relationsWithJoinColumns)) {
    const names = relation.joinColumns.map(({ databaseName }) => databaseName);
    if (names.every((name) => governed.has(name))) continue;
    links.set([relation.inverseEntityMetadata.name, ...names].join(), relation);
  }
  return { metadata, owner: distinct(owner), links: [...links.values()] };
}

/** Members of an inheritance each have an object of their own for a column that they share. */
export function distinct(columns: readonly ColumnMetadata[]): ColumnMetadata[] {
  return [...new Map(columns.map((column) => [column.databaseName, column])).values()];
}

export function referencedBy(foreignKey: readonly ColumnMetadata[]): ColumnMetadata[] {
  return foreignKey.map(({ referencedColumn }) => referencedColumn!);
}

function columnsOf(metadata: EntityMetadata, property: string | undefined): ColumnMetadata[] {
  if (property === undefined) return [];
  const columns = metadata.findColumnsWithPropertyPath(property);
  if (columns.length > 0) return columns;
  throw new AccessRuleError(
    `getOwnerFields names "${property}", which is no column or to-one relation of ${metadata.name}.`,
  );
}
