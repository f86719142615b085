import { Global, Module } from '@nestjs/common';
import { OramaAclHelper } from './orama-acl.helper.js';

/** Provides `OramaAclHelper` to every module. Import it beside `AccessRuleModule.forRoot()`. */
@Global()
@Module({ providers: [OramaAclHelper], exports: [OramaAclHelper] })
export class OramaAclModule {}
