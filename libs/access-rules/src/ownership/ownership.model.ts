import { Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../errors/access-rule.error.js';
import {
  type EntityClass,
  entityName,
  type EntityReference,
  isOrInherits,
  toEntityClass,
} from '../expression/entity-class.js';
import { DataSources } from '../typeorm/data-sources/data-sources.js';
import { declaredProperties, type Property, propertiesOfMetadata } from './entity-shape.js';
import { declarationOf, OWNER_KINDS, type OwnerKind } from './owned.decorator.js';
import { OWNERSHIP_OPTIONS, type OwnershipModuleOptions } from './ownership.options.js';

/** A property that leads to users, units or organizations. */
export interface Link {
  readonly path: string;
  readonly isRelation?: boolean;
  /** The target's key, where the row does not hold it: for a to-many or an inverse side. */
  readonly farKey?: string;
}

/** How an entity's rows are owned. The owner of a user, unit or organization is its own key. */
export interface Ownership {
  readonly by: OwnerKind;
  readonly owner: string;
  readonly organization?: Link;
  readonly isOwnOwner: boolean;
  /** The owner is the row's own primary key, also where `@Owned` says so. */
  readonly isOwnedByKey: boolean;
  /** The relations that load the owner. */
  readonly ownerRelations: readonly string[];
  /** The fields with a level of their own. */
  readonly fields: readonly string[];
}

/** The users, units and organizations, each by its class and as its own owner. */
export interface Directory {
  readonly user: Owners & { readonly businessUnits?: Link };
  readonly businessUnit?: Owners & {
    readonly parent?: string;
    readonly currentOrganizationOnly: boolean;
  };
  readonly organization?: Owners;
}

interface Owners extends Ownership {
  readonly entityClass: EntityClass;
}

/** The module's options and each `@Owned`, checked against the entities. It holds no rows. */
@Injectable()
export class OwnershipModel implements OnModuleInit {
  private readonly ownerships = new Map<EntityClass, Ownership>();
  private checkedDirectory?: Directory;

  constructor(
    @Inject(OWNERSHIP_OPTIONS) private readonly options: OwnershipModuleOptions,
    private readonly dataSources: DataSources,
  ) {}

  get presetsOwner(): boolean {
    return this.options.presetOwner === true;
  }

  onModuleInit(): void {
    this.checkedDirectory ??= this.readDirectory();
    for (const { target } of this.entities()) this.ownershipOf(target as EntityClass);
  }

  get directory(): Directory {
    return (this.checkedDirectory ??= this.readDirectory());
  }

  /** Whether the entity is the app's user, unit or organization. */
  kindOf(entityClass: EntityClass): OwnerKind | undefined {
    return OWNER_KINDS.find(
      (kind) => this.options[kind] && isOrInherits(entityClass, this.classOf(kind)),
    );
  }

  isOwned(entityClass: EntityClass): boolean {
    return (
      this.ownerships.has(entityClass) || !!(declarationOf(entityClass) ?? this.kindOf(entityClass))
    );
  }

  ownershipOf(entityClass: EntityClass): Ownership | undefined {
    let ownership = this.ownerships.get(entityClass);
    if (ownership) return ownership;
    const kind = this.kindOf(entityClass);
    ownership = this.readOwned(entityClass) ?? (kind && this.directory[kind]);
    if (ownership) this.ownerships.set(entityClass, ownership);
    return ownership;
  }

  private readDirectory(): Directory {
    const { user, businessUnit, organization } = this.options;
    const link = (from: OwnerKind, key: string, path: string | undefined, to: OwnerKind) =>
      path === undefined
        ? undefined
        : this.link(this.options[from]!.entity, path, to, `OwnershipModule's ${from}.${key}`);
    const owners = (by: OwnerKind, path?: string): Owners => {
      const owner = this.keyOf(this.options[by]!.entity);
      return {
        by,
        owner,
        entityClass: this.classOf(by),
        organization:
          by === 'organization' ? { path: owner } : link(by, 'organization', path, 'organization'),
        isOwnOwner: true,
        isOwnedByKey: true,
        ownerRelations: [],
        fields: [],
      };
    };

    const parent = link('businessUnit', 'parent', businessUnit?.parent, 'businessUnit');
    if (parent) assertToOne(parent, "OwnershipModule's businessUnit.parent");
    const directory = {
      user: {
        ...owners('user', user.organization),
        businessUnits: link('user', 'businessUnits', user.businessUnits, 'businessUnit'),
      },
      businessUnit: businessUnit && {
        ...owners('businessUnit', businessUnit.organization),
        parent: parent?.path,
        currentOrganizationOnly: !!businessUnit.currentOrganizationOnly,
      },
      organization: organization && owners('organization'),
    };
    for (const kind of OWNER_KINDS) {
      if (directory[kind]) this.assertBounded(directory[kind], `OwnershipModule's ${kind}`);
    }
    return directory;
  }

  private readOwned(entityClass: EntityClass): Ownership | undefined {
    const declaration = declarationOf(entityClass);
    if (!declaration) return undefined;
    const { by, owner, marked, fields = [] } = declaration;
    const what = `@Owned() on ${entityName(entityClass)}`;
    const entity = typeof marked === 'function' ? (entityClass as EntityReference) : marked;
    const toOne = (key: string, path: string, to: OwnerKind): Link =>
      assertToOne(this.link(entity, path, to, `${what}: ${key}`), `${what}: ${key}`);

    toOne('owner', owner, by);
    if (!this.options[by] && by !== 'organization') {
      throw new AccessRuleError(`${what} is by ${by}, so OwnershipModule needs the option ${by}.`);
    }
    const organization = declaration.organization ?? (by === 'organization' ? owner : undefined);
    const properties = this.propertiesOf(entity);
    const { column } = properties.find(({ path }) => path === owner)!;
    const unknown = fields.find((field) =>
      properties.every(({ path }) => path !== field && !path.startsWith(`${field}.`)),
    );
    if (unknown) throw new AccessRuleError(`${what}: fields names "${unknown}", which it lacks.`);
    const ownership = {
      fields,
      by,
      owner,
      organization: organization ? toOne('organization', organization, 'organization') : undefined,
      isOwnOwner: false,
      isOwnedByKey: this.kindOf(entityClass) === by && owner === this.keyOf(entity),
      ownerRelations: properties
        .filter((property) => property.target && property.column === column)
        .map(({ path }) => path),
    };
    this.assertBounded(ownership, what);
    return ownership;
  }

  /** Without a boundary, `GLOBAL` would show every organization's rows. */
  private assertBounded({ organization }: Ownership, what: string): void {
    const { options } = this;
    if (organization || !(options.organization ?? options.user.organization)) return;
    throw new AccessRuleError(
      `${what} needs the key "organization", since the app has organizations. Name the ` +
        'relation or column that says which one a row is in.',
    );
  }

  private link(entity: EntityReference, path: string, to: OwnerKind, what: string): Link {
    const properties = this.propertiesOf(entity);
    const property = properties.find((known) => known.path === path);
    const name = entityName(toEntityClass(entity, what));
    if (!property) {
      throw new AccessRuleError(
        `${what} names "${path}", which is no relation or column of ${name}. ` +
          `It has: ${properties.map((known) => known.path).join(', ')}.`,
      );
    }
    const { target, column, references = [] } = property;
    if (!target) return { path };
    if (!this.options[to]) {
      if (column) return { path, isRelation: true };
      throw new AccessRuleError(`${what} names "${path}", so the module needs the option ${to}.`);
    }

    // Ids of another entity, or values of another column, would be taken for the owner's.
    const expected = this.classOf(to);
    if (!isOrInherits(target, expected) && !isOrInherits(expected, target)) {
      throw new AccessRuleError(
        `${what} names "${path}", which leads to ${entityName(target)}. ` +
          `Name a relation to ${entityName(expected)}.`,
      );
    }
    const key = this.keyOf(this.options[to].entity);
    if (references.some((referenced) => referenced !== key)) {
      throw new AccessRuleError(
        `${what} names "${path}", which refers to ${references.join(', ')}. ` +
          `It must refer to the primary key, ${entityName(expected)}.${key}.`,
      );
    }
    return { path, isRelation: true, farKey: column ? undefined : key };
  }

  private keyOf(entity: EntityReference): string {
    const keys = this.propertiesOf(entity).filter(({ isPrimary }) => isPrimary);
    if (keys.length === 1) return keys[0]!.path;
    throw new AccessRuleError(
      `OwnershipModule needs ${entityName(toEntityClass(entity, 'OwnershipModule'))} to be an ` +
        `entity with one primary column, and finds ${keys.length}.`,
    );
  }

  private classOf(kind: OwnerKind): EntityClass {
    return toEntityClass(this.options[kind]!.entity, 'OwnershipModule');
  }

  private entities(): EntityMetadata[] {
    return this.dataSources.all().flatMap(({ entityMetadatas }) => entityMetadatas);
  }

  private propertiesOf(entity: EntityReference): Property[] {
    const entityClass = toEntityClass(entity, 'OwnershipModule');
    const metadata = this.entities().find(({ target }) => target === entityClass);
    return metadata ? propertiesOfMetadata(metadata) : declaredProperties(entity);
  }
}

function assertToOne(link: Link, what: string): Link {
  if (!link.farKey) return link;
  throw new AccessRuleError(
    `${what} names "${link.path}", whose key the row does not hold. Name a many-to-one ` +
      'relation or an id column.',
  );
}
