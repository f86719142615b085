import type { DataSource, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import {
  dataSourceOf,
  type ExpressionMap,
  type OpenSelectBuilder,
  viewOf,
} from '../internals/builder.js';
import { familyOf, type RelationMetadata } from '../internals/metadata.js';
import { PendingRules, whenSettled } from '../protection/pending-rules.js';
import type { Via } from '../protection/subject.js';
import { Catalog } from '../sql/catalog.js';
import { relatedSubject } from '../walker/outer-query.js';
import { type Guard, guardOf, renewed } from './guard.js';

type RelationLoader = DataSource['relationLoader'];

/** An entry of `relationIdAttributes`, or on TypeORM 0.3 of `relationCountAttributes`. */
type Attribute = ExpressionMap['relationIdAttributes'][number];

const ATTRIBUTE_LISTS = ['relationIdAttributes', 'relationCountAttributes'] as const;

type AttributeLists = Partial<Record<(typeof ATTRIBUTE_LISTS)[number], Attribute[]>>;

const loadsMore = new WeakMap<EntityMetadata, boolean>();

/** Whether the query's entities lead to further queries, now or lazily. */
export function hasFollowUps(map: ExpressionMap): boolean {
  return (
    map.relationLoadStrategy === 'query' ||
    ATTRIBUTE_LISTS.some((list) => (map as AttributeLists)[list]?.length) ||
    map.aliases.some((alias) => alias.hasMetadata && leadsToQueries(alias.metadata))
  );
}

function leadsToQueries(metadata: EntityMetadata): boolean {
  let result = loadsMore.get(metadata);
  if (result === undefined) {
    result = familyOf(metadata).some(
      (member) => member.lazyRelations.length > 0 || declaredLoadsOf(member).length > 0,
    );
    loadsMore.set(metadata, result);
  }
  return result;
}

/** The relations behind `@RelationId`, and on TypeORM 0.3 `@RelationCount`. */
function declaredLoadsOf(metadata: EntityMetadata): RelationMetadata[] {
  const { relationCounts = [] } = metadata as { relationCounts?: EntityMetadata['relationIds'] };
  return [...metadata.relationIds, ...relationCounts].map(({ relation }) => relation);
}

/** A relation loader whose every query is protected. */
export function protectedLoader(
  dataSource: DataSource,
  parent: EntityMetadata,
  guardNow: () => Guard | undefined,
  isParentChecked: boolean,
): RelationLoader {
  const load: RelationLoader['load'] = (relation, entities, runner, given, ...rest) => {
    const alias = relation.propertyName;
    const builder =
      given ??
      dataSource
        .createQueryBuilder(runner?.isReleased ? undefined : runner)
        .select(alias)
        .from(relation.inverseEntityMetadata.target, alias);
    const guard = guardNow();
    guard?.protect(builder, followUpGuard(guard, { parent, relation }, isParentChecked));
    return dataSource.relationLoader.load(relation, entities, runner, builder, ...rest);
  };
  return viewOf(dataSource.relationLoader, { load });
}

function followUpGuard({ protections, protect }: Guard, via: Via, isParentChecked: boolean): Guard {
  return { protections, protect, followUp: { ...via, isParentChecked } };
}

/**
 * Lists of relation id and count attributes that protect the builder each one's loader makes, also
 * those that TypeORM adds for decorators once the query runs.
 */
export function protectedAttributes(map: ExpressionMap, guard: Guard): AttributeLists {
  const protect = (attribute: Attribute): Attribute => {
    const { relation, queryBuilderFactory: customize } = attribute;
    // Such an id is the parent's own foreign key, and takes no query.
    if (relation.isWithJoinColumn) return attribute;
    const via = { relation, parent: map.findAliasByName(attribute.parentAlias).metadata };
    const queryBuilderFactory: Attribute['queryBuilderFactory'] = (builder) => {
      guard.protect(builder, followUpGuard(guard, via, true));
      return customize ? customize(builder) : builder;
    };
    const copy = Object.create(Object.getPrototypeOf(attribute)) as Attribute;
    return Object.assign(copy, attribute, { queryBuilderFactory });
  };

  const lists: AttributeLists = {};
  for (const name of ATTRIBUTE_LISTS) {
    const list = (map as AttributeLists)[name]?.map(protect);
    if (!list) continue;
    list.push = (...added) => Array.prototype.push.apply(list, added.map(protect));
    lists[name] = list;
  }
  return lists;
}

/**
 * Asks the rules about the relations that will be loaded, before the query takes a connection.
 * Rules that query the database would otherwise wait for a second one, and could drain the pool.
 */
export async function askAheadOfFollowUps(builder: OpenSelectBuilder): Promise<void> {
  const map = builder.expressionMap;
  const catalog = Catalog.of(dataSourceOf(builder));
  for (const via of expectedLoads(builder, map)) {
    for (const protection of guardOf(builder).protections) {
      if (!protection.checksRelations) continue;
      const subject = relatedSubject(
        via,
        via.relation.propertyName,
        protection.permission ?? 'VIEW',
      );
      await whenSettled(() => {
        try {
          protection.condition(catalog, subject, 'ahead');
        } catch (error) {
          // A rule's failure counts when its query is made, which it may never be.
          if (error instanceof PendingRules) throw error;
        }
      });
    }
  }
}

function expectedLoads(builder: OpenSelectBuilder, map: ExpressionMap): Via[] {
  const loads: Via[] = [];
  const addDeclared = (parent: EntityMetadata): void => {
    for (const relation of declaredLoadsOf(parent)) {
      if (!relation.isWithJoinColumn) loads.push({ parent, relation });
    }
  };
  for (const alias of map.aliases) if (alias.hasMetadata) addDeclared(alias.metadata);
  for (const { relation, parentAlias } of ATTRIBUTE_LISTS.flatMap(
    (list) => (map as AttributeLists)[list] ?? [],
  )) {
    if (!relation.isWithJoinColumn)
      loads.push({ relation, parent: map.findAliasByName(parentAlias).metadata });
  }

  const eagerSeen = new Set<RelationMetadata>();
  const addRelations = (parent: EntityMetadata, wanted: unknown): void => {
    for (const relation of parent.relations) {
      const nested = relation.propertyPath
        .split('.')
        .reduce((level, key) => (level as ObjectLiteral | undefined)?.[key], wanted);
      if (!nested && (!relation.isEager || eagerSeen.has(relation))) continue;
      eagerSeen.add(relation);
      loads.push({ parent, relation });
      addDeclared(relation.inverseEntityMetadata);
      addRelations(relation.inverseEntityMetadata, nested);
    }
  };
  if (map.relationLoadStrategy === 'query' && map.mainAlias?.hasMetadata) {
    addRelations(map.mainAlias.metadata, builder.findOptions.relations);
  }
  return loads;
}

/** Makes the lazy relations of a query's entities, joined ones too, load for the same user. */
export function protectLazyResults(builder: OpenSelectBuilder, entities: ObjectLiteral[]): void {
  const { mainAlias, joinAttributes } = builder.expressionMap;
  const guard = guardOf(builder);
  const byAlias = new Map([[mainAlias!.name, entities]]);
  const protect = (metadata: EntityMetadata, found: ObjectLiteral[]): void =>
    protectLazyRelations(
      dataSourceOf(builder),
      metadata,
      found,
      () => renewed(guard),
      true,
      builder.queryRunner,
    );

  protect(mainAlias!.metadata, entities);
  for (const join of joinAttributes) {
    const { metadata, relation, mapToPropertyPropertyName: property } = join;
    const parents = byAlias.get((join.mapToPropertyParentAlias ?? join.parentAlias)!);
    if (!metadata || !parents) continue;
    const joined = parents
      .flatMap(
        (parent) => (property ? parent[property] : relation!.getEntityValue(parent)) as unknown,
      )
      .filter((value): value is ObjectLiteral => typeof value === 'object' && value !== null);
    byAlias.set(join.alias.name, joined);
    protect(metadata, joined);
  }
}

export function protectLazyRelations(
  dataSource: DataSource,
  metadata: EntityMetadata,
  entities: readonly ObjectLiteral[],
  guardNow: () => Guard | undefined,
  isParentChecked: boolean,
  runner: QueryRunner | undefined,
): void {
  const relations = new Set(familyOf(metadata).flatMap(({ lazyRelations }) => lazyRelations));
  if (relations.size === 0) return;
  const loader = protectedLoader(dataSource, metadata, guardNow, isParentChecked);
  for (const entity of entities) {
    const own = metadata.findInheritanceMetadata(entity).lazyRelations;
    for (const relation of relations) {
      const isLoadable = Object.getOwnPropertyDescriptor(entity, relation.propertyName)?.get;
      if (isLoadable && (own.includes(relation) || !own.some(isNamedLike(relation)))) {
        loader.enableLazyLoad(relation, entity, runner);
      }
    }
  }
}

function isNamedLike({ propertyName }: RelationMetadata): (other: RelationMetadata) => boolean {
  return (other) => other.propertyName === propertyName;
}
