import type { DataSource, EntityMetadata, ObjectLiteral, QueryBuilder, QueryRunner } from 'typeorm';
import { DriverUtils } from 'typeorm/driver/DriverUtils.js';

export type AnyBuilder = QueryBuilder<ObjectLiteral>;
export type ExpressionMap = AnyBuilder['expressionMap'];
export type Selection = ExpressionMap['selects'][number];
export type JoinAttribute = ExpressionMap['joinAttributes'][number];

/** The members of a builder, public or not, that this library calls or overrides. */
export interface OpenBuilder {
  readonly expressionMap: ExpressionMap;
  queryRunner?: QueryRunner;
  getQuery(): string;
  getParameters(): Record<string, unknown>;
  getQueryAndParameters(): [string, unknown[]];
  getSql(): string;
  setParameter(name: string, value: unknown): this;
  hasParameter(name: string): boolean;
  parameterIndex: number;
  createParameter(value: unknown): string;
  execute(): Promise<unknown>;
  clone(): this;
  createQueryBuilder(queryRunner?: QueryRunner): this;
  obtainQueryRunner(): QueryRunner;
  replacePropertyNamesForTheWholeQuery(sql: string): string;
  createCteExpression(): string;
  createWhereExpression(): string;
  createWhereConditionExpression(condition: unknown, alwaysWrap?: boolean): string;
  createOrderByExpression?(): string;
  createLimitExpression?(): string;
  getInsertedColumns?(): EntityMetadata['columns'];
}

export interface LoadedEntities {
  readonly entities: ObjectLiteral[];
  readonly raw: unknown[];
}

export interface OpenSelectBuilder extends OpenBuilder {
  readonly findOptions: { loadRelationIds?: unknown; relations?: unknown };
  escape(name: string): string;
  buildEscapedEntityColumnSelects(alias: string, metadata: EntityMetadata): Selection[];
  mergeExpressionMap(members: Partial<ExpressionMap>): this;
  subQuery(): this;
  stream(): Promise<unknown>;
  loadRawResults(queryRunner: QueryRunner): Promise<unknown[]>;
  executeEntitiesAndRawResults(queryRunner: QueryRunner): Promise<LoadedEntities>;
  executeExistsQuery(queryRunner: QueryRunner): Promise<boolean>;
  getExistsCondition(subQuery: OpenBuilder): [unknown, ObjectLiteral];
}

export interface OpenRelationBuilder extends OpenBuilder {
  set(value: unknown): Promise<void>;
  add(value: unknown): Promise<void>;
  remove(value: unknown): Promise<void>;
  addAndRemove(added: unknown, removed: unknown): Promise<void>;
  loadMany(): Promise<unknown[]>;
}

/** The name of TypeORM's class that a builder is or extends, such as `SelectQueryBuilder`. */
export function kindOfBuilder(builder: unknown): string | undefined {
  const kind = (builder as { '@instanceof'?: unknown } | undefined)?.['@instanceof'];
  return typeof kind === 'symbol' ? kind.description : undefined;
}

export function isEntityManager(value: unknown): boolean {
  return kindOfBuilder(value)?.endsWith('EntityManager') ?? false;
}

/** The data source of a builder or manager. TypeORM 0.3 knows it only as `connection`. */
export function dataSourceOf(holder: object): DataSource {
  const { dataSource, connection } = holder as { dataSource?: DataSource; connection: DataSource };
  return dataSource ?? connection;
}

/** Turns `:name` parameters into the driver's own. TypeORM 0.3 demands a third argument. */
export function toDriverSql(
  { driver }: DataSource,
  sql: string,
  values: ObjectLiteral,
): [string, unknown[]] {
  const escape: (sql: string, values: ObjectLiteral, native: object) => [string, unknown[]] =
    driver.escapeQueryWithParameters;
  return escape.call(driver, sql, values, {});
}

/** A shallow copy with other members. Inheriting from `original` would be several times slower. */
export function viewOf<T extends object>(original: T, overrides: object): T {
  return Object.assign(
    Object.create(Object.getPrototypeOf(original) as object) as T,
    original,
    overrides,
  );
}

/** A view of a builder or manager whose data source has other members. */
export function withDataSource<T extends object>(holder: T, overrides: object): T {
  const name = Object.hasOwn(holder, 'connection') ? 'connection' : 'dataSource';
  return viewOf(holder, { [name]: viewOf(dataSourceOf(holder), overrides) });
}

/** A copy of a builder's state that later calls on the builder do not change. */
export function copyOfMap(map: ExpressionMap, dataSource: DataSource): ExpressionMap {
  // `clone()` leaves some of the state out. A new instance is quicker to fill than a bare object.
  const copy = new (map.constructor as new (dataSource: DataSource) => ExpressionMap)(dataSource);
  const members = Object.assign(copy, map) as unknown as Record<string, unknown>;
  for (const key in members) {
    const value = members[key];
    if (Array.isArray(value)) members[key] = value.slice();
  }
  copy.parameters = { ...map.parameters };
  for (const name in copy.parameters) {
    const value: unknown = copy.parameters[name];
    if (Array.isArray(value)) copy.parameters[name] = value.slice();
  }
  copy.orderBys = { ...map.orderBys };
  return copy;
}

/** Methods of a builder that may answer with a builder of another class. */
export const TRANSITIONS = 'select insert update delete softDelete restore relation'.split(' ');

export type Method = (this: never, ...args: never[]) => unknown;

/** Gives a class a method, as its own declaration would. */
export function defineMethod(prototype: object, name: string, value: Method): void {
  Object.defineProperty(prototype, name, { value, writable: true, configurable: true });
}

export function mainMetadataOf(map: ExpressionMap): EntityMetadata | undefined {
  return map.mainAlias?.hasMetadata ? map.mainAlias.metadata : undefined;
}

/**
 * Whether TypeORM made this join for find options or an eager relation. Only the alias tells,
 * since a clone keeps no other trace.
 */
export function isAutomaticJoin(join: JoinAttribute, dataSource: DataSource): boolean {
  const { relation, parentAlias } = join;
  if (!relation || !parentAlias) return false;
  const names = [`${parentAlias}_${relation.propertyPath.replace('.', '_')}`];
  if (relation.isEager) names.push(relation.propertyName);
  return names.some(
    (name) =>
      join.alias.name ===
      DriverUtils.buildAlias(dataSource.driver, { joiner: '__' }, parentAlias, name),
  );
}
