import { type DynamicModule, Module, type NestModule, type Provider } from '@nestjs/common';
import { APP_INTERCEPTOR, DiscoveryModule, HttpAdapterHost } from '@nestjs/core';
import {
  ACCESS_RULE_OPTIONS,
  type AccessRuleModuleAsyncOptions,
  type AccessRuleModuleOptions,
  checkOptions,
} from './access-rule.options.js';
import { AccessContext } from './context/access-context.js';
import { RequestBinder } from './context/request-binder.js';
import { AccessRuleExecutor } from './rule/access-rule.executor.js';
import { RuleExplorer } from './rule/rule.explorer.js';
import { RuleRegistry } from './rule/rule.registry.js';
import { AclHelper } from './typeorm/acl.helper.js';

const EXPORTED = [AccessContext, AccessRuleExecutor, AclHelper];

/** Finds the app's rules and provides `AclHelper` to every module. */
@Module({})
export class AccessRuleModule implements NestModule {
  constructor(
    private readonly binder: RequestBinder,
    private readonly adapterHost: HttpAdapterHost,
  ) {}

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
      RequestBinder,
      { provide: APP_INTERCEPTOR, useExisting: RequestBinder },
    ],
    exports: EXPORTED,
  };
}
