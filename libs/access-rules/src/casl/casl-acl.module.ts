import { type DynamicModule, Module, type Provider } from '@nestjs/common';
import { AccessContext } from '../context/access-context.js';
import { DataSources } from '../typeorm/data-sources/data-sources.js';
import { CaslAccessRule } from './casl.access-rule.js';
import {
  type CaslAclModuleAsyncOptions,
  type CaslAclModuleOptions,
  checkOptions,
} from './casl.options.js';

const OPTIONS = Symbol('CaslAclModuleOptions');

/** Makes CASL's abilities a rule. Import it beside `AccessRuleModule.forRoot()`. */
@Module({})
export class CaslAclModule {
  static forRoot(options: CaslAclModuleOptions): DynamicModule {
    return moduleWith({ provide: OPTIONS, useValue: checkOptions(options) });
  }

  static forRootAsync({ imports, inject, useFactory }: CaslAclModuleAsyncOptions): DynamicModule {
    const create = async (...args: never[]): Promise<CaslAclModuleOptions> =>
      checkOptions(await useFactory(...args));
    return moduleWith({ provide: OPTIONS, inject, useFactory: create }, imports);
  }
}

function moduleWith(options: Provider, imports?: DynamicModule['imports']): DynamicModule {
  // From a factory, since a rule that is listed as a class counts once however often it is imported.
  const rule: Provider = {
    provide: CaslAccessRule,
    inject: [OPTIONS, AccessContext, DataSources],
    useFactory: (...args: ConstructorParameters<typeof CaslAccessRule>) =>
      new CaslAccessRule(...args),
  };
  return { module: CaslAclModule, imports, providers: [options, rule] };
}
