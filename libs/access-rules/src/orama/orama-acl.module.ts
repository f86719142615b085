import { Global, Module } from '@nestjs/common';
import { SearchResolver } from '../search/search.resolver.js';
import { OramaAclHelper } from './orama-acl.helper.js';

/** Provides `OramaAclHelper` to every module. Import it beside `AccessRuleModule.forRoot()`. */
@Global()
@Module({ providers: [SearchResolver, OramaAclHelper], exports: [OramaAclHelper] })
export class OramaAclModule {}
