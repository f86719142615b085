import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import type { OwnerFields } from '../../../rule/access-rule.interface.js';
import { allOf, andThen, type MaybePromise } from '../../../rule/maybe-promise.js';
import { groupBy } from '../../../util/lists.js';
import type { Protection } from '../../conditions/protection.js';
import {
  type ColumnMetadata,
  entityClassOf,
  familyOf,
  type RelationMetadata,
} from '../../internals/metadata.js';
import { distinct, isAmong } from '../rows/columns.js';

/** The columns of a table that a checked write must keep an eye on. */
export interface Table {
  /** Changing one of these takes `ASSIGN`. */
  readonly owner: readonly ColumnMetadata[];
  /** The relations that may point only at visible rows. Those of one entry share their columns. */
  readonly links: readonly (readonly RelationMetadata[])[];
}

/** `root` is the top of its inheritance. */
export function describeTable(
  root: EntityMetadata,
  protections: readonly Protection[],
): MaybePromise<Table> {
  const family = familyOf(root);
  const answers = family.map((member) =>
    allOf(
      protections.map(({ executor, scope }) => executor.ownerFields(entityClassOf(member), scope)),
    ),
  );
  return andThen(allOf(answers), (fields) => tableOf(family, fields));
}

/** `answers` has, for each member, what each protection's rules have named. */
function tableOf(family: readonly EntityMetadata[], answers: readonly OwnerFields[][][]): Table {
  const owner: ColumnMetadata[] = [];
  const governed: ColumnMetadata[] = [];
  family.forEach((member, index) => {
    for (const fields of answers[index]!.flat()) {
      owner.push(...columnsOf(member, fields.owner));
      governed.push(...owner, ...columnsOf(member, fields.organization));
    }
  });

  const relations = family
    .flatMap((member) => member.relationsWithJoinColumns)
    .filter(({ joinColumns }) => !joinColumns.every((column) => isAmong(column, governed)));
  const links = groupBy(new Set(relations), ({ joinColumns }) =>
    JSON.stringify(joinColumns.map(({ databaseName }) => databaseName)),
  );
  return { owner: distinct(owner), links: [...links.values()] };
}

function columnsOf(metadata: EntityMetadata, property: string | undefined): ColumnMetadata[] {
  if (property === undefined) return [];
  const columns = metadata.findColumnsWithPropertyPath(property);
  if (columns.length > 0) return columns;
  throw new AccessRuleError(
    `getOwnerFields names "${property}", which is no column or to-one relation of ${metadata.name}.`,
  );
}
