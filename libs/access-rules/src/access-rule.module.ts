import { type DynamicModule, Module, type NestModule, type Provider } from '@nestjs/common';
import {
  APP_INTERCEPTOR,
  ApplicationConfig,
  DiscoveryModule,
  DiscoveryService,
  HttpAdapterHost,
} from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  ACCESS_RULE_OPTIONS,
  type AccessRuleModuleAsyncOptions,
  type AccessRuleModuleOptions,
  checkOptions,
} from './context/access-rule.options.js';
import { AccessContext } from './context/access-context.js';
import { RequestBinder } from './context/request-binder.js';
import { AccessDeniedFilter, answerDenialsInGateways } from './errors/access-denied.filter.js';
import { OwnershipCheck } from './ownership/ownership.check.js';
import { CoverageCheck } from './rule/coverage-check.js';
import { AccessRuleExecutor } from './rule/access-rule.executor.js';
import { RuleExplorer } from './rule/rule.explorer.js';
import { RuleRegistry } from './rule/rule.registry.js';
import { SearchResolver } from './search/search.resolver.js';
import { AclHelper } from './typeorm/acl.helper.js';
import { AuthorizationChecker } from './typeorm/checker/authorization-checker.js';
import { DataSourceProtector } from './typeorm/data-sources/data-source.protector.js';
import { DataSources } from './typeorm/data-sources/data-sources.js';
import {
  type DataSourceOrName,
  type EntityOrSchema,
  protectedRepositoryProvider,
} from './typeorm/inject-protected-repository.js';
import { UnprotectedQueryWatch } from './typeorm/data-sources/unprotected-query.watch.js';
import { ViewCheck } from './typeorm/data-sources/views/view.check.js';

const EXPORTED = [
  AccessContext,
  AccessRuleExecutor,
  AclHelper,
  AuthorizationChecker,
  SearchResolver,
];

@Module({})
class ProtectedRepositoriesModule {}

/** Finds the app's rules and provides `AclHelper` to every module. */
@Module({})
export class AccessRuleModule implements NestModule {
  /** @internal */
  constructor(
    private readonly binder: RequestBinder,
    private readonly adapterHost: HttpAdapterHost,
    config: ApplicationConfig,
    discovery: DiscoveryService,
  ) {
    // Nest tries the first in the list last, so every filter of the app's own goes before it.
    config.getGlobalFilters().unshift(new AccessDeniedFilter(adapterHost));
    answerDenialsInGateways(discovery);
  }

  static forRoot(options: AccessRuleModuleOptions = {}): DynamicModule {
    return rootModule({ provide: ACCESS_RULE_OPTIONS, useValue: checkOptions(options) });
  }

  static forRootAsync({
    imports,
    inject,
    useFactory,
  }: AccessRuleModuleAsyncOptions): DynamicModule {
    const create = async (...args: never[]): Promise<AccessRuleModuleOptions> =>
      checkOptions(await useFactory(...args));
    return rootModule({ provide: ACCESS_RULE_OPTIONS, inject, useFactory: create }, imports);
  }

  /** Provides the entities' protected repositories, for `@InjectProtectedRepository`. */
  static forFeature(entities: EntityOrSchema[], dataSource?: DataSourceOrName): DynamicModule {
    const providers = entities.map((entity) => protectedRepositoryProvider(entity, dataSource));
    return {
      module: ProtectedRepositoriesModule,
      imports: [TypeOrmModule.forFeature(entities, dataSource)],
      providers,
      exports: providers,
    };
  }

  /** Called by Nest before it registers any route, and only if there is an HTTP server. */
  configure(): void {
    this.binder.attach(this.adapterHost.httpAdapter);
  }
}

function rootModule(options: Provider, imports: DynamicModule['imports'] = []): DynamicModule {
  return {
    module: AccessRuleModule,
    global: true,
    imports: [DiscoveryModule, ...imports],
    providers: [
      options,
      ...EXPORTED,
      RuleExplorer,
      RuleRegistry,
      { provide: CoverageCheck, useClass: OwnershipCheck },
      DataSources,
      DataSourceProtector,
      ViewCheck,
      UnprotectedQueryWatch,
      RequestBinder,
      { provide: APP_INTERCEPTOR, useExisting: RequestBinder },
    ],
    exports: [...EXPORTED, DataSources],
  };
}
