import { Inject, Injectable, Logger, type OnModuleInit } from '@nestjs/common';
import { DiscoveryService } from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import { getDataSourceToken } from '@nestjs/typeorm';
import { DataSource } from 'typeorm';
import { AccessContext } from '../../context/access-context.js';
import {
  ACCESS_RULE_OPTIONS,
  type AccessRuleModuleOptions,
} from '../../context/access-rule.options.js';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import { AccessRuleExecutor } from '../../rule/access-rule.executor.js';
import { isMade, isScoped, type Provider } from '../../rule/provider.js';
import { RuleRegistry } from '../../rule/rule.registry.js';
import { interceptorOf } from '../read/interceptor.js';
import { DataSources, isDataSource } from './data-sources.js';
import { DefaultProtection } from './default-protection.js';
import { intercept } from './intercept/intercept.js';
import { guardResultCache } from './intercept/result-cache.js';
import { exemptSchemaTools } from './intercept/schema-tools.js';

/** Protects whole data sources: those of the option `protectDataSources`, and any that it is given. */
@Injectable()
export class DataSourceProtector implements OnModuleInit {
  private readonly logger = new Logger('AccessRules');
  private readonly wanted: boolean | readonly string[];

  constructor(
    @Inject(ACCESS_RULE_OPTIONS) options: AccessRuleModuleOptions,
    private readonly discovery: DiscoveryService,
    private readonly dataSources: DataSources,
    private readonly context: AccessContext,
    private readonly executor: AccessRuleExecutor,
    private readonly registry: RuleRegistry,
  ) {
    this.wanted = options.protectDataSources ?? false;
    // As soon as each exists: other providers use it before any hook, and a test may run no hook.
    for (const provider of this.providers()) {
      const { donePromise } = provider.getInstanceByContextId(STATIC_CONTEXT);
      if (isMade(provider)) this.protectProvided(provider);
      // `onModuleInit` meets any error again.
      else donePromise?.then(() => this.protectProvided(provider)).catch(() => undefined);
    }
  }

  onModuleInit(): void {
    const providers = this.providers();
    for (const provider of providers) {
      if (!isScoped(provider)) this.protectProvided(provider);
      else if (provider.token === DataSource || /DataSource$/.test(String(provider.name))) {
        this.logger.warn(
          `The provider ${String(provider.name)} is made anew for each use, so protectDataSources ` +
            'does not reach it. Pass its data source to AclHelper.protect().',
        );
      }
    }
    if (typeof this.wanted === 'boolean') return;
    const missing = this.wanted.find((name) => !providers.some((one) => isNamed(one, name)));
    if (missing === undefined) return;
    throw new AccessRuleError(
      `The option protectDataSources names "${missing}", but the app provides no such data ` +
        "source. Use the name from TypeOrmModule.forRoot({ name }), or 'default'.",
    );
  }

  protect(dataSource: DataSource): void {
    const earlier = interceptorOf(dataSource);
    if (earlier instanceof DefaultProtection && earlier.context === this.context) return;
    // It may be initialized later, or again.
    const onUse = (): void => this.dataSources.add(dataSource);
    intercept(
      dataSource,
      new DefaultProtection(dataSource, this.context, this.executor, this.registry, onUse),
    );
    onUse();
    if (earlier?.protects) return;
    // Another app in this process may take the data source over.
    const contextNow = (): AccessContext =>
      (interceptorOf(dataSource) as DefaultProtection).context;
    guardResultCache(dataSource, contextNow);
    exemptSchemaTools(dataSource, contextNow);
  }

  private providers(): Provider[] {
    const { wanted } = this;
    if (!wanted) return [];
    return this.discovery
      .getProviders()
      .filter((provider) => wanted === true || wanted.some((name) => isNamed(provider, name)));
  }

  private protectProvided({ instance }: Provider): void {
    if (isDataSource(instance)) this.protect(instance);
  }
}

function isNamed({ token }: Provider, name: string): boolean {
  return token === getDataSourceToken(name) || token === name;
}
