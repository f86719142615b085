import type { DataSource, EntityMetadata, QueryRunner } from 'typeorm';
import type { AccessContext } from '../../context/access-context.js';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import type { AccessRuleExecutor } from '../../rule/access-rule.executor.js';
import type { MaybePromise } from '../../rule/maybe-promise.js';
import { tooEarly } from '../../rule/rule.explorer.js';
import type { RuleRegistry } from '../../rule/rule.registry.js';
import { fragmentAt } from '../../sql/scanner/syntax.js';
import { guardWith } from '../builders/protect.js';
import { PARAMETER_PREFIX } from '../conditions/parameters.js';
import { Protection } from '../conditions/protection.js';
import { Catalog } from '../conditions/sql/catalog.js';
import { isStampedWhole, withoutMarks } from '../read/embedded-sql.js';
import type { Guard } from '../read/guard.js';
import type { Interceptor, RawStatement } from '../read/interceptor.js';
import { protectText, withEmbeddedSql } from '../read/rendering.js';
import { refuseCacheTable } from './intercept/result-cache.js';
import { onceSettled } from './once-settled.js';
import {
  isControl,
  namedValues,
  readRawSql,
  toDriverStatement,
  withDriversSql,
} from './raw-sql.js';
import { ALL_PERMISSIONS, classesOf, entitiesReached, isRuled } from './ruled-entities.js';
import { OpenViews } from './views/open-views.js';
import { ViewDefinitions } from './views/view-definitions.js';

/** PostgreSQL's ways of reading a table without spelling its name. */
const NAMES_NOTHING = /\b(?:schema|database)_to_xml|\bu&["']/i;

/** Applies the rules, for the user of each moment, to all that goes through one data source. */
export class DefaultProtection implements Interceptor {
  readonly protects = true;
  private readonly definitions: ViewDefinitions;

  constructor(
    private readonly dataSource: DataSource,
    readonly context: AccessContext,
    private readonly executor: AccessRuleExecutor,
    private readonly registry: RuleRegistry,
    private readonly onUse: () => void,
  ) {
    this.definitions = new ViewDefinitions(dataSource);
  }

  guardNow(): Guard | undefined {
    this.onUse();
    if (this.context.isExempt || this.registry.soFar()) return undefined;
    const protection = new Protection(this.executor, this.context.capture(), undefined, undefined);
    return Object.assign(guardWith(protection), { isDefault: true });
  }

  runPlain<T>(work: () => T): T {
    return work();
  }

  inspect(
    given: RawStatement,
    runner: QueryRunner | undefined,
    explicit?: Guard,
  ): MaybePromise<RawStatement> {
    const [sql] = given;
    if (typeof sql !== 'string') throw new AccessRuleError('A statement must be a string of SQL.');
    if (/^\s*(?:CREATE|ALTER|DROP|RENAME)\b/i.test(sql)) this.definitions.forget();
    if (!explicit && this.context.isExempt) return unmarked(given);
    if (isControl(sql) || this.dataSource.entityMetadatas.length === 0) return given;

    // The caller may change the list while a rule is awaited.
    const values = Array.isArray(given[1]) ? [...(given[1] as unknown[])] : given[1];
    const statement = withDriversSql([sql, values], this.dataSource);
    const guard = explicit ?? this.guardNow();
    const unfiltered = statement[1] === values ? given : statement;
    if (guard) {
      return onceSettled(() => unmarked(this.filter(statement, guard, runner) ?? unfiltered));
    }
    this.refuseEarly(statement);
    return unfiltered;
  }

  isInRule(): boolean {
    return !!this.context.scope?.ruleDepth && this.context.isExempt;
  }

  checkEntities(entities: readonly EntityMetadata[], guard: Guard): void {
    const catalog = Catalog.of(this.dataSource);
    const hasRules = (entity: EntityMetadata): boolean =>
      this.isRuled(entity, ALL_PERMISSIONS, guard);
    for (const entity of entities) {
      const ruled = catalog.sharingTable(entity).find(hasRules);
      if (!ruled || hasRules(entity)) continue;
      throw new AccessRuleError(
        `${entity.name} has no access rule, and maps the table of ${ruled.name}, which has. ` +
          'Give it a rule of its own, or use it inside AccessContext.runAsSystem().',
      );
    }
  }

  checkIndirectReads(sql: string, guard: Guard, runner: QueryRunner | undefined): void {
    refuseCacheTable(sql, this.dataSource);
    const open = new OpenViews(
      Catalog.of(this.dataSource),
      (entity) => this.isRuled(entity, ['VIEW'], guard),
      (name, schema) => this.definitions.of(name, schema, runner),
    ).in(sql);
    if (!open) return;
    throw new AccessRuleError(
      `The view ${open.name} has no access rule, and ` +
        (open.shows
          ? `reads ${open.shows.name}, which has. `
          : 'the database hides what it reads. ') +
        'Give it a rule of its own, as a @ViewEntity, or read it inside AccessContext.runAsSystem().',
    );
  }

  /** The statement with the rules applied, or nothing if it may run as it is. */
  private filter(
    statement: RawStatement,
    guard: Guard,
    runner: QueryRunner | undefined,
  ): RawStatement | undefined {
    const catalog = Catalog.of(this.dataSource);
    const embedded: Record<string, unknown> = {};
    const sql = withEmbeddedSql(statement[0], guard, embedded);
    const raw = readRawSql(sql, catalog);
    if (raw.kind === 'unreadable' && raw.error && NAMES_NOTHING.test(sql)) throw raw.error;

    const entities = this.entitiesOf([sql, statement[1]], catalog);
    const isProtected = guard.isDefault && isStampedWhole(sql) && !sql.includes(PARAMETER_PREFIX);
    if (raw.kind !== 'read' && !isProtected) {
      const ruled = entities.find((entity) => this.isRuled(entity, ALL_PERMISSIONS, guard));
      if (ruled) throw refusal(sql, ruled, raw.kind === 'unreadable' ? raw : undefined);
    }
    this.checkIndirectReads(raw.kind === 'unreadable' ? sql : raw.plan.sql, guard, runner);
    const isCovered = entities.flatMap(classesOf).some((one) => this.executor.covers(one));
    if (raw.kind !== 'read' || isProtected || !isCovered) return undefined;

    const parameters = { ...embedded, ...namedValues([sql, statement[1]], raw.placeholders) };
    const filtered = protectText(raw.plan.sql, catalog, guard, { parameters });
    if (filtered.sql === raw.plan.sql && !sql.includes(PARAMETER_PREFIX)) {
      return sql === statement[0] ? undefined : [sql, statement[1]];
    }
    const all = { ...parameters, ...filtered.parameters };
    return [
      ...toDriverStatement(this.dataSource, filtered.sql, all),
      guard.protections[0]!.feedback.learn,
    ];
  }

  private entitiesOf([sql, values]: RawStatement, catalog: Catalog): readonly EntityMetadata[] {
    const raw = readRawSql(sql, catalog);
    if (raw.kind !== 'unreadable') {
      const { tables, unplaced } = raw.plan;
      return [
        ...tables.flatMap(({ entities }) => entities),
        ...unplaced.map(({ entity }) => entity),
      ];
    }
    // Such a statement may run SQL from a string, and that string may be a value.
    const runsValues = !!raw.error || /\b(?:PREPARE|EXECUTE)\b|\bSET\s+@/i.test(sql);
    const strings = runsValues ? [values].flat().filter((value) => typeof value === 'string') : [];
    return entitiesReached([sql, ...strings].join(' '), catalog);
  }

  /** A factory may query while Nest is creating the rules. That must not touch what they cover. */
  private refuseEarly(statement: RawStatement): void {
    const { rules, awaited } = this.registry.soFar()!;
    const classes = this.entitiesOf(statement, Catalog.of(this.dataSource)).flatMap(classesOf);
    if (classes.some((one) => rules.some((rule) => rule.covers(one)))) throw tooEarly(awaited);
  }

  private isRuled(entity: EntityMetadata, permissions: readonly string[], guard: Guard): boolean {
    return isRuled(entity, permissions, this.registry, guard.protections[0]!.decisions);
  }
}

function unmarked(statement: RawStatement): RawStatement {
  const [marked, ...rest] = statement;
  const sql = withoutMarks(marked);
  return sql === marked ? statement : [sql, ...rest];
}

function refusal(sql: string, entity: EntityMetadata, unreadable?: { error?: Error }): Error {
  const what = unreadable ? 'is no single SELECT that can be read for certain' : 'is a write';
  return new AccessRuleError(
    `This raw statement cannot be protected: it reaches the table of ${entity.name}, which has ` +
      `rules, and ${what}: «${fragmentAt(withoutMarks(sql), 0)}». Use a repository or a builder that the ` +
      `protected data source made, or run it inside AccessContext.runAsSystem().${unreadable?.error ? ` ${unreadable.error.message}` : ''}`,
  );
}
