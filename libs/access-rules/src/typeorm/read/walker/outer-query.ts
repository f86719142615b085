import type { EntityMetadata } from 'typeorm';
import type { ExpressionMap, JoinAttribute } from '../../internals/builder.js';
import { rootOf } from '../../internals/metadata.js';
import type { Protection } from '../../conditions/protection.js';
import type { Subject, Via } from '../../conditions/subject.js';
import type { EntityTable } from './plan.js';

/** Marks a query that loads a relation of rows which an earlier query returned. */
export interface FollowUp extends Via, Parents {}

export interface Parents {
  /** The earlier query has decided on them, with options of its own. */
  readonly isParentChecked: boolean;
  /** They are no relation of other rows, so `checkRootEntity` says whether their fields are hidden. */
  readonly isParentRoot: boolean;
  /** The relation by which they were loaded in turn. */
  readonly parentVia?: Via;
}

/** Objects that the caller names or holds, rather than the rows of a protected query. */
export const GIVEN_PARENTS: Parents = { isParentChecked: false, isParentRoot: true };

/** The rows that a query loads under an alias, by default its main one. */
export function loadedParents(
  map: ExpressionMap,
  followUp: Via | undefined,
  alias?: string,
): Parents {
  const join = map.joinAttributes.find((one) => one.alias.name === alias);
  const parentVia = join ? viaOf(join, map) : followUp;
  return { isParentChecked: true, isParentRoot: !join && !followUp, parentVia };
}

export function relatedSubject(via: Via, alias: string, permission: string): Subject {
  return { metadata: via.relation.inverseEntityMetadata, alias, permission, isRoot: false, via };
}

export function viaOf(join: JoinAttribute, map: ExpressionMap): Via | undefined {
  const { relation } = join;
  return relation && { relation, parent: map.findAliasByName(join.parentAlias!).metadata };
}

interface Asked {
  readonly protection: Protection;
  readonly permission: string;
  readonly subjects: Subject[];
}

/** What the builder knows, and the SQL does not say, about the tables of its outermost select. */
export class OuterQuery {
  private joins?: Map<string, JoinAttribute>;
  private readonly known = new Map<EntityTable, Asked>();

  constructor(
    private readonly map: ExpressionMap | undefined,
    private readonly followUp: FollowUp | undefined,
  ) {}

  /** The questions to ask the rules about a table that is read. None means unchecked. */
  subjects(table: EntityTable, protection: Protection, permission: string): Subject[] {
    const known = this.known.get(table);
    if (known?.protection === protection && known.permission === permission) return known.subjects;
    const subjects = this.find(table, protection, permission);
    this.known.set(table, { protection, permission, subjects });
    return subjects;
  }

  private find(table: EntityTable, protection: Protection, permission: string): Subject[] {
    const { role, alias, name } = table.reference;
    const label = (alias ?? name).value;
    const isFollowUp = !!this.followUp && role === 'from' && label === this.map?.mainAlias?.name;
    if (
      role === 'join' || isFollowUp
        ? !protection.checksRelations
        : role === 'from' && !protection.checksRoot
    ) {
      return [];
    }

    const subjectOf = (metadata: EntityMetadata, isNarrowed: boolean): Subject => ({
      metadata,
      alias: label,
      permission,
      isRoot: role === 'from' && !this.followUp,
      isNarrowed,
    });
    const plain = (metadata: EntityMetadata): Subject => subjectOf(metadata, false);
    const isOfTable = (metadata: EntityMetadata | undefined): metadata is EntityMetadata =>
      !!metadata && table.entities.includes(rootOf(metadata));

    if (isFollowUp && isOfTable(this.followUp!.relation.inverseEntityMetadata)) {
      return [relatedSubject(this.followUp!, this.followUp!.relation.propertyName, permission)];
    }
    if (role === 'from') {
      const from = this.map?.aliases.find((known) => known.name === label && known.hasMetadata);
      if (isOfTable(from?.metadata) && !from.metadata.isJunction) {
        return [subjectOf(from.metadata, label === this.map!.mainAlias?.name)];
      }
    }
    const join = role === 'join' ? this.joinNamed(label) : undefined;
    if (!join) return table.entities.map(plain);
    if (this.isLoadersOwn(join)) return [];

    const via = viaOf(join, this.map!);
    if (via && label !== join.alias.name) {
      // An inner join loses the link with its target. A left join would keep a row for each.
      const link = relatedSubject(via, join.alias.name, permission);
      return table.entities.flatMap((metadata) => {
        if (!metadata.isJunction) return [plain(metadata)];
        return join.direction === 'INNER' ? [] : [{ ...link, metadata }];
      });
    }
    if (!isOfTable(join.metadata) || join.metadata.isJunction) return table.entities.map(plain);
    return [via ? relatedSubject(via, label, permission) : plain(join.metadata)];
  }

  private joinNamed(alias: string): JoinAttribute | undefined {
    if (!this.joins) {
      this.joins = new Map();
      for (const join of this.map?.joinAttributes ?? []) {
        if (join.relation?.isManyToMany) this.joins.set(join.junctionAlias, join);
        this.joins.set(join.alias.name, join);
      }
    }
    return this.joins.get(alias);
  }

  /** TypeORM's loaders reach the parents through one join, the first that is not by relation. */
  private isLoadersOwn(join: JoinAttribute): boolean {
    const { followUp } = this;
    if (!followUp?.isParentChecked) return false;
    if (!followUp.relation.isManyToMany && !followUp.relation.isWithJoinColumn) return false;
    return join === this.map!.joinAttributes.find(({ relation }) => !relation);
  }
}
