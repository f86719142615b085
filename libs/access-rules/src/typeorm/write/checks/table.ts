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
  rootOf,
} from '../../internals/metadata.js';
import { distinct, isAmong, overlap } from '../rows/columns.js';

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
  const governing = new Set<EntityMetadata>();
  family.forEach((member, index) => {
    for (const fields of answers[index]!.flat()) {
      const organization = columnsOf(member, fields.organization);
      owner.push(...columnsOf(member, fields.owner));
      governed.push(...owner, ...organization);
      // An owner's key may include the organization, but not the other way round.
      const ofOrganization = relationsOf(member, fields.organization).filter((one) =>
        liesIn(one, organization),
      );
      for (const relation of [...relationsOf(member, fields.owner), ...ofOrganization])
        governing.add(rootOf(relation.inverseEntityMetadata));
    }
  });

  const isGoverned = (relation: RelationMetadata): boolean =>
    governing.has(rootOf(relation.inverseEntityMetadata)) && liesIn(relation, governed);
  const relations = family
    .flatMap((member) => member.relationsWithJoinColumns)
    .filter((relation) => !isGoverned(relation));
  const links = groupBy(new Set(relations), ({ joinColumns }) =>
    JSON.stringify(joinColumns.map(({ databaseName }) => databaseName)),
  );
  return { owner: distinct(owner), links: [...links.values()] };
}

function liesIn({ joinColumns }: RelationMetadata, columns: readonly ColumnMetadata[]): boolean {
  return joinColumns.every((column) => isAmong(column, columns));
}

/** The relation of this name. For a column, the relations on it that have the shortest key. */
function relationsOf(metadata: EntityMetadata, property: string | undefined): RelationMetadata[] {
  const columns = columnsOf(metadata, property);
  const all = familyOf(rootOf(metadata))
    .flatMap((member) => member.relationsWithJoinColumns)
    .filter(({ joinColumns }) => overlap(joinColumns, columns));
  const named = all.filter(({ propertyPath }) => propertyPath === property);
  const fewest = Math.min(...all.map(({ joinColumns }) => joinColumns.length));
  return named.length > 0 ? named : all.filter(({ joinColumns }) => joinColumns.length === fewest);
}

function columnsOf(metadata: EntityMetadata, property: string | undefined): ColumnMetadata[] {
  if (property === undefined) return [];
  const columns = metadata.findColumnsWithPropertyPath(property);
  if (columns.length > 0) return columns;
  throw new AccessRuleError(
    `getOwnerFields names "${property}", which is no column or to-one relation of ${metadata.name}.`,
  );
}
