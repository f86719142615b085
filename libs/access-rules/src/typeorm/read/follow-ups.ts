import type { DataSource, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { dialectOf } from '../internals/dialect-of.js';
import {
  dataSourceOf,
  type ExpressionMap,
  type JoinAttribute,
  type OpenSelectBuilder,
  viewOf,
} from '../internals/builder.js';
import { familyOf, type RelationMetadata } from '../internals/metadata.js';
import { runnerView } from '../internals/runner-view.js';
import type { Via } from '../conditions/subject.js';
import { noteBlankRelation } from './fields/blank-fields.js';
import { type Guard, guardOf, renewed } from './guard.js';
import { GIVEN_PARENTS, loadedParents, type Parents } from './walker/outer-query.js';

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
      (member) => member.lazyRelations.length > 0 || hasDeclaredLoads(member),
    );
    loadsMore.set(metadata, result);
  }
  return result;
}

/** `@RelationId`, and on TypeORM 0.3 `@RelationCount`. */
function hasDeclaredLoads(metadata: EntityMetadata): boolean {
  const { relationCounts = [] } = metadata as { relationCounts?: unknown[] };
  return metadata.relationIds.length + relationCounts.length > 0;
}

/** A relation loader whose every query is protected. */
export function protectedLoader(
  dataSource: DataSource,
  parent: EntityMetadata,
  guardNow: () => Guard | undefined,
  parents: Parents = GIVEN_PARENTS,
): RelationLoader {
  // In a nested load `dataSource` is a view, whose loader answers for the level above.
  const { relationLoader } = dataSourceOf(parent);
  const load: RelationLoader['load'] = (relation, entities, runner, given, ...rest) => {
    const alias = relation.propertyName;
    const builder =
      given ??
      dataSource
        .createQueryBuilder(runner?.isReleased ? undefined : runner)
        .select(alias)
        .from(relation.inverseEntityMetadata.target, alias);
    const guard = guardNow();
    guard?.protect(builder, followUpGuard(guard, { parent, relation }, parents));
    const loading = relationLoader.load(relation, entities, runner, builder, ...rest);
    if (!guard || !relation.isLazy || !relation.isWithJoinColumn || Array.isArray(entities))
      return loading;
    return loading.then((rows) => {
      for (const { decisions } of rows.length === 0 ? guard.protections : [])
        noteBlankRelation(entities, relation, decisions);
      return rows as unknown[];
    });
  };
  return viewOf(relationLoader, { load });
}

function followUpGuard(guard: Guard, via: Via, parents: Parents): Guard {
  const { protections, protect, isDefault } = guard;
  return { protections, protect, isDefault, followUp: { ...via, ...parents } };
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
    const parents = loadedParents(map, guard.followUp, attribute.parentAlias);
    const queryBuilderFactory: Attribute['queryBuilderFactory'] = (builder) => {
      guard.protect(builder, followUpGuard(guard, via, parents));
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
 * A runner that gives its connection back after each statement, if nothing ties it to one. Between
 * a query and its follow-ups a rule may query the database too, and a full pool would never answer.
 */
export function withoutHolding(runner: QueryRunner, builder: OpenSelectBuilder): QueryRunner {
  const dataSource = dataSourceOf(builder);
  const isTied = runner === builder.queryRunner || runner.isTransactionActive;
  if (isTied || dialectOf(dataSource).sharesConnection) return runner;
  const query = async (...statement: Parameters<QueryRunner['query']>): Promise<unknown> => {
    const own = dataSource.createQueryRunner(runner.getReplicationMode());
    try {
      return await own.query(...statement);
    } finally {
      await own.release();
    }
  };
  return runnerView(runner, { query: query as QueryRunner['query'] });
}

/** Makes the lazy relations of a query's entities, joined ones too, load for the same user. */
export function protectLazyResults(builder: OpenSelectBuilder, entities: ObjectLiteral[]): void {
  const { mainAlias, joinAttributes } = builder.expressionMap;
  const guard = guardOf(builder);
  // A protected data source loads them for whoever touches them.
  if (guard.isDefault) return;
  const dataSource = dataSourceOf(builder);
  const visit = (alias: string, metadata: EntityMetadata, found: ObjectLiteral[]): void => {
    if (found.length === 0) return;
    protectLazyRelations(
      dataSource,
      metadata,
      found,
      () => renewed(guard),
      loadedParents(builder.expressionMap, guard.followUp, alias),
      builder.queryRunner,
    );
    for (const join of joinAttributes) {
      if (!join.metadata || (join.mapToPropertyParentAlias ?? join.parentAlias) !== alias) continue;
      const joined = found
        .flatMap((parent) => joinedTo(parent, join))
        .filter((value): value is ObjectLiteral => typeof value === 'object' && value !== null);
      visit(join.alias.name, join.metadata, joined);
    }
  };
  visit(mainAlias!.name, mainAlias!.metadata, entities);
}

function joinedTo(parent: ObjectLiteral, join: JoinAttribute): unknown {
  const { relation, mapToPropertyPropertyName: property } = join;
  if (!property) return relation?.getEntityValue(parent);
  // A lazy relation keeps what was mapped to it aside, and answers with a promise.
  return `__${property}__` in parent ? parent[`__${property}__`] : parent[property];
}

export function protectLazyRelations(
  dataSource: DataSource,
  metadata: EntityMetadata,
  entities: readonly ObjectLiteral[],
  guardNow: () => Guard | undefined,
  parents: Parents,
  runner: QueryRunner | undefined,
): void {
  const relations = new Set(familyOf(metadata).flatMap(({ lazyRelations }) => lazyRelations));
  if (relations.size === 0) return;
  const loader = protectedLoader(dataSource, metadata, guardNow, parents);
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
