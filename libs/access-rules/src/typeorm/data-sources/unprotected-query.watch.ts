import { AsyncLocalStorage } from 'node:async_hooks';
import { Inject, Injectable, type OnApplicationShutdown } from '@nestjs/common';
import type { DataSource, EntityMetadata } from 'typeorm';
import {
  ACCESS_RULE_OPTIONS,
  type AccessRuleModuleOptions,
} from '../../context/access-rule.options.js';
import { AccessContext } from '../../context/access-context.js';
import { CallSite } from '../../context/call-site.js';
import { MistakeReporter } from '../../context/mistake-reporter.js';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import { AccessRuleExecutor } from '../../rule/access-rule.executor.js';
import type { MaybePromise } from '../../rule/maybe-promise.js';
import { RuleRegistry } from '../../rule/rule.registry.js';
import { fragmentAt } from '../../sql/scanner/syntax.js';
import { Decisions } from '../conditions/decisions.js';
import { Catalog } from '../conditions/sql/catalog.js';
import { isSupported } from '../internals/dialect-of.js';
import { type Interceptor, interceptorOf, type RawStatement } from '../read/interceptor.js';
import { planOf } from '../read/walker/plan.js';
import { DataSources } from './data-sources.js';
import { intercept } from './intercept/intercept.js';
import { onceSettled } from './once-settled.js';
import { DEFAULT_PERMISSIONS } from '../conditions/default-permissions.js';
import { isControl } from './raw-sql.js';
import { entitiesMentioned, isRuled } from './ruled-entities.js';

/** Notices a forgotten `apply`: a user's query that no rule saw, on a table that rules speak of. */
@Injectable()
export class UnprotectedQueryWatch implements OnApplicationShutdown {
  private reporter?: MistakeReporter;
  /** By the time that a save or a follow-up sends its SQL, the app's line has left the stack. */
  private readonly sites = new AsyncLocalStorage<CallSite>();

  constructor(
    @Inject(ACCESS_RULE_OPTIONS) { unprotectedQueries: mode = 'allow' }: AccessRuleModuleOptions,
    private readonly context: AccessContext,
    private readonly executor: AccessRuleExecutor,
    private readonly registry: RuleRegistry,
    dataSources: DataSources,
  ) {
    if (mode === 'allow') return;
    this.reporter = new MistakeReporter(mode);
    dataSources.onNew((dataSource) => {
      if (!isSupported(dataSource) || interceptorOf(dataSource)?.protects) return;
      intercept(dataSource, this.interceptorFor(dataSource));
    });
  }

  onApplicationShutdown(): void {
    this.reporter = undefined;
  }

  private interceptorFor(dataSource: DataSource): Interceptor {
    return {
      protects: false,
      guardNow: () => undefined,
      isInRule: () => false,
      checkEntities: () => undefined,
      checkIndirectReads: () => undefined,
      runPlain: (work) => (this.isWatching() ? this.sites.run(this.siteNow(), work) : work()),
      inspect: (statement) =>
        this.isWatching() && !isControl(statement[0])
          ? this.inspect(statement, dataSource)
          : statement,
    };
  }

  /** What a rule looks up while it runs is its author's own business. */
  private isWatching(): boolean {
    return !!this.reporter && !this.context.scope?.ruleDepth && !!this.context.user;
  }

  private siteNow(): CallSite {
    return new CallSite(this.sites.getStore());
  }

  private inspect(statement: RawStatement, dataSource: DataSource): MaybePromise<RawStatement> {
    const [sql] = statement;
    const tables = tablesOf(sql, Catalog.of(dataSource));
    if (tables.length === 0) return statement;
    const site = this.siteNow();
    const decisions = new Decisions(this.executor, this.context.capture(), undefined);
    return onceSettled(() => {
      const name = tables.find(({ entity, permission }) =>
        isRuled(entity, [permission], this.registry, decisions),
      )?.entity.name;
      if (name === undefined) return statement;
      this.reporter?.report(
        `An unprotected query touches ${name} on behalf of a user: «${fragmentAt(sql, 0)}». ` +
          'Protect it with AclHelper, or run it inside AccessContext.runAsSystem() if that is meant.',
        name,
        site,
      );
      return statement;
    });
  }
}

function tablesOf(sql: string, catalog: Catalog): { entity: EntityMetadata; permission: string }[] {
  try {
    const { tables, unplaced, scan } = planOf(sql, catalog);
    const read = tables.filter(({ reference }) => !reference.isStamped);
    return [
      ...read.flatMap(({ entities, reference }) =>
        entities.map((entity) => ({
          entity,
          permission: DEFAULT_PERMISSIONS[reference.role === 'target' ? scan.statement : 'select'],
        })),
      ),
      ...unplaced.map(({ entity }) => ({ entity, permission: 'VIEW' })),
    ];
  } catch (error) {
    if (!(error instanceof AccessRuleError)) throw error;
    return entitiesMentioned(sql, catalog).map((entity) => ({ entity, permission: 'VIEW' }));
  }
}
