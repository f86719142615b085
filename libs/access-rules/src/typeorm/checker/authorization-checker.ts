import { Injectable } from '@nestjs/common';
import { type DataSource, type EntityManager, InstanceChecker, type ObjectLiteral } from 'typeorm';
import { AccessContext } from '../../context/access-context.js';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import {
  type EntityClass,
  entityName,
  type EntityReference,
  toEntityClass,
} from '../../expression/entity-class.js';
import { assertName } from '../../expression/expression.js';
import { AccessRuleExecutor } from '../../rule/access-rule.executor.js';
import { RuleRegistry } from '../../rule/rule.registry.js';
import type { AclOptions } from '../conditions/acl-options.js';
import { DataSources } from '../data-sources/data-sources.js';
import { explainObject } from '../explain/explain-object.js';
import type { ObjectExplanation } from '../explain/explanation.js';
import { dataSourceOf } from '../internals/builder.js';
import { whenSettled } from '../conditions/pending-rules.js';
import { Protection } from '../conditions/protection.js';
import { Catalog } from '../conditions/sql/catalog.js';
import { FALSE } from '../../sql/condition.js';
import { judgeObjects, type Place } from './judge-objects.js';
import { aboutPermission, aboutRestrictedFields, subjectOf } from './questions.js';

export interface CheckOptions {
  /** Ask about one field: the row must be granted, and the field's restrictions must hold in it. */
  readonly field?: string;
  /** For plain objects, whose class does not tell their entity. */
  readonly entityClass?: EntityReference;
  /** Where to look: in a transaction, or in one of several data sources that have the entity. */
  readonly manager?: EntityManager;
  /** Handed to the rules, as by `AclHelper.apply`. */
  readonly options?: AclOptions;
}

/** Answers for single objects what the rules answer for lists. */
@Injectable()
export class AuthorizationChecker {
  /** @internal */
  constructor(
    private readonly executor: AccessRuleExecutor,
    private readonly context: AccessContext,
    private readonly dataSources: DataSources,
    private readonly registry: RuleRegistry,
  ) {}

  /**
   * For an object: whether its stored row passes the rules. Only the object's key is read. For a
   * class: false when the rules deny outright.
   *
   * @example
   * await checker.isGranted('EDIT', contact);
   * await checker.isGranted('CREATE', Contact);
   * await checker.isGranted('VIEW', contact, { field: 'source' });
   */
  async isGranted(
    permission: string,
    objectOrClass: object,
    check: CheckOptions = {},
  ): Promise<boolean> {
    if (typeof objectOrClass !== 'function' && !InstanceChecker.isEntitySchema(objectOrClass)) {
      const [granted] = await this.grants([permission], [objectOrClass], check);
      return granted![permission]!;
    }
    assertName(permission, 'A permission');
    const protection = this.protectionFor(check);
    const { catalog, metadata } = this.placeOf(
      toEntityClass(objectOrClass as EntityReference, 'isGranted'),
      check,
    );
    const subject = { ...subjectOf(metadata, permission), isNarrowed: true };
    const { part } = aboutPermission(permission, metadata, check.field);
    return whenSettled(() => protection.compile(catalog, subject, 'any', { part }).sql !== FALSE);
  }

  /**
   * Which of the permissions hold for each object, in their order. A page of one entity's objects
   * takes one query.
   *
   * @example
   * const [first] = await checker.grants(['EDIT', 'DELETE'], await contacts.find({ take: 20 }));
   * const showsEditButton = first?.EDIT;
   */
  async grants<P extends string>(
    permissions: readonly P[],
    objects: readonly object[],
    check: CheckOptions = {},
  ): Promise<Record<P, boolean>[]> {
    if (!Array.isArray(permissions) || !Array.isArray(objects)) {
      throw new AccessRuleError('grants() takes a list of permissions and a list of objects.');
    }
    for (const permission of permissions) assertName(permission, 'A permission');
    return judgeObjects(this.protectionFor(check), this.placed(objects, check), (metadata) =>
      permissions.map((permission) => aboutPermission(permission, metadata, check.field)),
    );
  }

  /**
   * For each object, the restricted fields that are not the user's in its stored row, as the rules
   * name them. Where the row itself is denied, that is all of them. A page takes one query.
   *
   * @example
   * const [hidden] = await checker.deniedFields('VIEW', [contact]);
   * const showsSource = !hidden?.includes('source');
   */
  async deniedFields(
    permission: string,
    objects: readonly object[],
    check: Omit<CheckOptions, 'field'> = {},
  ): Promise<string[][]> {
    assertName(permission, 'A permission');
    if (!Array.isArray(objects)) {
      throw new AccessRuleError('deniedFields() takes a permission and a list of objects.');
    }
    const protection = this.protectionFor(check);
    const answers = await judgeObjects(protection, this.placed(objects, check), (metadata) =>
      aboutRestrictedFields(permission, metadata, protection.decisions),
    );
    return answers.map((answer) => Object.keys(answer).filter((field) => !answer[field]));
  }

  /**
   * Tells which rule's condition the object's stored row fails.
   *
   * @example
   * const { failedRules, text } = await checker.explain('VIEW', contact);
   */
  async explain(
    permission: string,
    object: object,
    check: CheckOptions = {},
  ): Promise<ObjectExplanation> {
    assertName(permission, 'A permission');
    const { catalog, metadata, runner } = this.placeOf(classOf(object, check), check);
    return explainObject(
      this.protectionFor(check, permission),
      this.registry,
      catalog,
      metadata,
      object,
      runner,
      check.field,
    );
  }

  private placed(
    objects: readonly object[],
    check: CheckOptions,
  ): { object: ObjectLiteral; place: Place }[] {
    const places = new Map<EntityClass, Place>();
    return objects.map((object) => {
      const entityClass = classOf(object, check);
      if (!places.has(entityClass)) places.set(entityClass, this.placeOf(entityClass, check));
      return { object, place: places.get(entityClass)! };
    });
  }

  private protectionFor({ options }: CheckOptions, permission?: string): Protection {
    return Protection.create(this.executor, this.context.capture(), permission, options);
  }

  private placeOf(entityClass: EntityClass, { manager }: CheckOptions): Place {
    // Rules that read metadata look for the entity among the known data sources.
    if (manager) this.dataSources.add(dataSourceOf(manager));
    const catalog = Catalog.of(
      manager ? dataSourceOf(manager) : this.onlyDataSourceOf(entityClass),
    );
    return { catalog, metadata: catalog.metadataOf(entityClass), runner: manager?.queryRunner };
  }

  private onlyDataSourceOf(entityClass: EntityClass): DataSource {
    const found = this.dataSources
      .all()
      .filter((dataSource) => dataSource.hasMetadata(entityClass));
    if (found.length === 1) return found[0]!;
    throw new AccessRuleError(
      `${entityName(entityClass)} is an entity of ${found.length === 0 ? 'none' : 'several'} of the ` +
        "app's data sources. Say where to look with { manager }.",
    );
  }
}

function classOf(object: unknown, { entityClass }: CheckOptions): EntityClass {
  if (typeof object !== 'object' || object === null) {
    throw new AccessRuleError(
      `Permissions are checked on an entity object, not on ${String(object)}.`,
    );
  }
  if (entityClass) return toEntityClass(entityClass, 'The option entityClass');
  const own = (Object.getPrototypeOf(object) as object | null)?.constructor;
  if (own && own.name !== 'Object') return own as EntityClass;
  throw new AccessRuleError(
    'A plain object does not tell its entity. Name it with { entityClass }.',
  );
}
