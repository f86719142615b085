import type { DataSource, EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { type EntityClass, entityName } from '../../../expression/entity-class.js';
import { dialectOf } from '../../internals/dialect-of.js';
import type { Dialect } from '../../../sql/dialects/dialect.js';
import { rootOf } from '../../internals/metadata.js';
import type { Name } from '../../../sql/scanner/scan-result.js';
import { foldCase, truncateName } from '../../../sql/scanner/syntax.js';
import { TextCache } from '../../../sql/text-cache.js';

export type AliasPrefix = 'acl_' | 'rule_';

/** The tables that are declared in the schema `from` are looked up in `to`. Undefined is no schema. */
export interface SchemaMove {
  readonly from: string | undefined;
  readonly to: string | undefined;
}

const SYSTEM_SCHEMAS = ['information_schema', 'pg_catalog', 'mysql', 'performance_schema'];
const KEPT_ALIASES = 64;

const catalogs = new WeakMap<readonly EntityMetadata[], Catalog>();

/** A data source's tables: which entities a name in SQL stands for, and how to write one. */
export class Catalog {
  readonly dialect: Dialect;
  readonly hasSharedTables: boolean;
  private readonly byName = new Map<string, EntityMetadata[]>();
  private readonly escaped = new TextCache<string>(100_000);
  private readonly aliases: Record<AliasPrefix, string[]> = { acl_: [], rule_: [] };
  private readonly tables = new TextCache<string>(100_000);

  /** Initializing a data source replaces its metadata, and with it its catalog. */
  static of(dataSource: DataSource): Catalog {
    let catalog = catalogs.get(dataSource.entityMetadatas);
    if (!catalog) catalogs.set(dataSource.entityMetadatas, (catalog = new Catalog(dataSource)));
    return catalog;
  }

  private constructor(readonly dataSource: DataSource) {
    this.dialect = dialectOf(dataSource);
    if (!dataSource.isInitialized && dataSource.entityMetadatas.length === 0) {
      throw new AccessRuleError('The data source knows no entities yet. Initialize it first.');
    }
    for (const metadata of new Set(dataSource.entityMetadatas.map(rootOf))) {
      const key = this.keyOf(partsOf(metadata).at(-1)!);
      this.byName.set(key, [...(this.byName.get(key) ?? []), metadata]);
    }
    this.hasSharedTables = dataSource.entityMetadatas.some(
      (one) => this.sharingTable(one).length > 0,
    );
  }

  /**
   * The entities whose table a name may be. Where the server's search path or its handling of
   * letter case has the last word, every candidate is returned.
   */
  entitiesNamed(name: Name, schema?: Name): readonly EntityMetadata[] {
    const table = this.spelling(name);
    let found = this.byName.get(this.keyOf(table));
    if (!found) return [];

    const exact = found.filter((metadata) => this.stored(partsOf(metadata).at(-1)!) === table);
    if (exact.length > 0 || this.dialect.syntax === 'postgres') found = exact;

    const unqualified = found.filter((metadata) => partsOf(metadata).length === 1);
    if (!schema) return unqualified.length > 0 ? unqualified : found;
    const wanted = this.keyOf(this.spelling(schema));
    const inSchema = found.filter(
      (metadata) => this.keyOf(partsOf(metadata).at(-2) ?? '') === wanted,
    );
    if (inSchema.length > 0) return inSchema;
    // In a schema that no entity names it may be a tenant's copy of the table.
    return unqualified.length > 0 || SYSTEM_SCHEMAS.includes(wanted) ? unqualified : found;
  }

  /** Every entity whose table has this name, in any schema and letter case. */
  entitiesLike(name: Name): readonly EntityMetadata[] {
    return this.byName.get(this.keyOf(name.value)) ?? [];
  }

  /** The other entities that map this one's table. Link tables have checks of their own. */
  sharingTable(entity: EntityMetadata): EntityMetadata[] {
    const root = rootOf(entity);
    const alike = root.isJunction ? [] : (this.byName.get(this.keyOf(partsOf(root).at(-1)!)) ?? []);
    return alike.filter(
      (one) => one !== root && !one.isJunction && one.tablePath === root.tablePath,
    );
  }

  metadataOf(entityClass: EntityClass): EntityMetadata {
    const known = this.dataSource.entityMetadatasMap.get(entityClass);
    if (known) return known;
    if (this.dataSource.hasMetadata(entityClass)) return this.dataSource.getMetadata(entityClass);
    throw new AccessRuleError(
      `${entityName(entityClass)} is no entity of this data source. Add it to its entities.`,
    );
  }

  escape(name: string): string {
    return this.escaped.get(name) ?? this.escaped.set(name, this.dataSource.driver.escape(name));
  }

  /** An escaped, numbered name for a table in a condition. */
  alias(prefix: AliasPrefix, number: number): string {
    if (number > KEPT_ALIASES) return this.escape(prefix + number);
    return (this.aliases[prefix][number] ??= this.escape(prefix + number));
  }

  table(metadata: EntityMetadata, move?: SchemaMove): string {
    const { tablePath } = metadata;
    if (move && schemaOf(metadata) === move.from) {
      return `${move.to === undefined ? '' : `${this.escape(move.to)}.`}${this.escape(partsOf(metadata).at(-1)!)}`;
    }
    // By its path, which some apps change at run time to reach a tenant's schema.
    const write = (): string =>
      tablePath
        .split('.')
        .map((part) => this.escape(part))
        .join('.');
    return this.tables.get(tablePath) ?? this.tables.set(tablePath, write());
  }

  /** How a statement's name for an entity's table departs from the entity's own. */
  moveOf(metadata: EntityMetadata, schema: Name | undefined): SchemaMove | undefined {
    if (!schema && !metadata.tablePath.includes('.')) return undefined;
    const [from, to] = [schemaOf(metadata), schema && this.spelling(schema)];
    return from === to ? undefined : { from, to };
  }

  private spelling({ value, isQuoted }: Name): string {
    return this.stored(isQuoted || this.dialect.syntax !== 'postgres' ? value : foldCase(value));
  }

  private stored(name: string): string {
    return this.dialect.syntax === 'postgres' ? truncateName(name) : name;
  }

  private keyOf(name: string): string {
    return this.stored(name).toLowerCase();
  }
}

function schemaOf(metadata: EntityMetadata): string | undefined {
  return partsOf(metadata).at(-2);
}

function partsOf(metadata: EntityMetadata): string[] {
  return metadata.tablePath.split('.');
}
