import type { DataSource, EntityMetadata } from 'typeorm';
import { mapSettled, whenSettled } from '../../conditions/pending-rules.js';
import type { Protection } from '../../conditions/protection.js';
import type { Subject } from '../../conditions/subject.js';
import type { ExpressionMap, JoinAttribute } from '../../internals/builder.js';
import type { RelationMetadata } from '../../internals/metadata.js';
import { type FollowUp, type Parents, relatedSubject, viaOf } from '../walker/outer-query.js';
import { checksParents, forFieldsOf, parentsSubject, withView } from './field-subjects.js';
import { restrictedColumns } from './restrictions.js';

/** Whether the key that a join follows may read as NULL, so that the join may find nothing. */
export function joinsByHiddenKey(
  join: JoinAttribute,
  map: ExpressionMap,
  protection: Protection,
  followUp: FollowUp | undefined,
): boolean {
  const alias = join.parentAlias!;
  const { permission = 'VIEW' } = protection;
  const parentJoin = map.joinAttributes.find((other) => other.alias.name === alias);
  const isRoot = !parentJoin && !followUp;
  if (!(isRoot ? protection.checksRoot : protection.checksRelations)) return false;
  const via = parentJoin ? viaOf(parentJoin, map) : followUp;
  const parent = via
    ? relatedSubject(via, parentJoin ? alias : via.relation.propertyName, permission)
    : {
        metadata: map.findAliasByName(alias).metadata,
        alias,
        permission,
        isRoot,
        isNarrowed: isRoot,
      };
  return isKeyRestricted(join.relation!, parent, protection);
}

/**
 * Under the query strategy TypeORM loads a relation's rows, and then asks with a plain builder which
 * parent has which. A parent whose key is hidden would so get the row that another parent brought.
 */
export class ParentKeys {
  private hiding: readonly Protection[] | undefined;

  constructor(
    private readonly parent: EntityMetadata,
    private readonly parents: Parents,
    private readonly protections: readonly Protection[],
  ) {}

  /** To be awaited before a relation's rows are handed to TypeORM. */
  async expect(relation: RelationMetadata): Promise<void> {
    if (!relation.isWithJoinColumn) return;
    const checking = this.protections.filter((one) => checksParents(one, this.parents));
    const subjectOf = (protection: Protection): Subject =>
      parentsSubject(protection, this.parent, this.parents);
    const isRestricted = await whenSettled(() =>
      mapSettled(checking, (protection) =>
        isKeyRestricted(relation, subjectOf(protection), protection),
      ),
    );
    if (isRestricted.includes(true))
      this.hiding = checking.map((one) => forFieldsOf(one, subjectOf(one)));
  }

  /** A `createQueryBuilder` whose builders hide those keys from then on. */
  builders(
    dataSource: DataSource,
    protect: (builder: object, protections: readonly Protection[]) => object,
  ): (...args: never[]) => object {
    return (...args) => {
      const builder = dataSource.createQueryBuilder(...(args as []));
      return this.hiding ? protect(builder, this.hiding) : builder;
    };
  }
}

function isKeyRestricted(
  { joinColumns }: RelationMetadata,
  parent: Subject,
  { decisions }: Protection,
): boolean {
  return mapSettled(withView([parent]), (subject) => restrictedColumns(decisions, subject))
    .flat()
    .some(({ column }) =>
      joinColumns.some(({ databaseName }) => databaseName === column.databaseName),
    );
}
