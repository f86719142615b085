import { type EntityMetadata, type EntitySchemaOptions, getMetadataArgsStorage } from 'typeorm';
import {
  type EntityClass,
  type EntityReference,
  toEntityClass,
} from '../expression/entity-class.js';

/** A column or a relation. */
export interface Property {
  readonly path: string;
  readonly isPrimary?: boolean;
  /** The entity that a relation leads to. */
  readonly target?: EntityClass;
  /** The column in the entity's own table. A to-many or an inverse side has none. */
  readonly column?: string;
  /** The properties of the target that a relation refers to, where they are known. */
  readonly references?: readonly string[];
}

type SchemaOptions = Pick<EntitySchemaOptions<unknown>, 'columns' | 'relations' | 'embeddeds'>;

interface JoinColumn {
  readonly name?: string;
  readonly referencedColumnName?: string;
}

export function propertiesOfMetadata({ columns, relations }: EntityMetadata): Property[] {
  return [
    ...relations.map(({ propertyPath, inverseEntityMetadata, isWithJoinColumn, joinColumns }) => ({
      path: propertyPath,
      target: inverseEntityMetadata.target as EntityClass,
      ...(isWithJoinColumn && {
        column: joinColumns[0]!.databaseName,
        references: joinColumns.map(({ referencedColumn }) => referencedColumn!.propertyPath),
      }),
    })),
    ...columns.map(({ propertyPath, isPrimary, databaseName }) => ({
      path: propertyPath,
      isPrimary,
      column: databaseName,
    })),
  ];
}

/** What decorators or a schema say, for an entity whose data source Nest does not provide. */
export function declaredProperties(entity: EntityReference): Property[] {
  return typeof entity === 'function'
    ? ofDecorators(entity, '')
    : ofSchema(entity.options as unknown as SchemaOptions, '');
}

function ofDecorators(entity: object, prefix: string): Property[] {
  const storage = getMetadataArgsStorage();
  const classes: EntityMetadata['target'][] = [];
  for (let at: unknown = entity; typeof at === 'function'; at = Object.getPrototypeOf(at)) {
    classes.push(at);
  }
  const joinColumns = storage.joinColumns.filter(({ target }) => classes.includes(target));
  return [
    ...storage.filterRelations(classes).map(({ propertyName, relationType, type }) =>
      relation(
        prefix + propertyName,
        relationType,
        typeof type === 'function' ? (type as () => unknown)() : type,
        joinColumns.filter((column) => column.propertyName === propertyName),
      ),
    ),
    ...storage.filterColumns(classes).map(({ propertyName, options }) => ({
      path: prefix + propertyName,
      isPrimary: options.primary,
      column: prefix + (options.name ?? propertyName),
    })),
    ...storage
      .filterEmbeddeds(classes)
      .flatMap(({ propertyName, type }) =>
        ofDecorators(type() as object, `${prefix}${propertyName}.`),
      ),
  ];
}

function ofSchema({ columns, relations, embeddeds }: SchemaOptions, prefix: string): Property[] {
  type Entries<T> = [string, NonNullable<T>][];
  type Of<K extends keyof SchemaOptions> = NonNullable<
    EntitySchemaOptions<{ any: object }>[K]
  >['any'];
  return [
    ...(Object.entries(relations ?? {}) as Entries<Of<'relations'>>).map(
      ([name, { type, target, joinColumn }]) =>
        relation(
          prefix + name,
          type,
          typeof target === 'function' && !target.prototype ? (target as () => unknown)() : target,
          joinColumn ? [joinColumn === true ? {} : joinColumn].flat() : [],
        ),
    ),
    ...(Object.entries(columns ?? {}) as Entries<Of<'columns'>>).map(([name, column]) => ({
      path: prefix + name,
      isPrimary: column.primary,
      column: prefix + (column.name ?? name),
    })),
    ...(Object.entries(embeddeds ?? {}) as Entries<Of<'embeddeds'>>).flatMap(([name, { schema }]) =>
      ofSchema(schema.options as SchemaOptions, `${prefix}${name}.`),
    ),
  ];
}

function relation(path: string, type: string, to: unknown, joins: readonly JoinColumn[]): Property {
  const target = toEntityClass(to as EntityReference, `The relation "${path}"`);
  if (type !== 'many-to-one' && (type !== 'one-to-one' || joins.length === 0)) {
    return { path, target };
  }
  const references = joins.flatMap(({ referencedColumnName }) => referencedColumnName ?? []);
  return { path, target, column: joins[0]?.name ?? `${path}Id`, references };
}
