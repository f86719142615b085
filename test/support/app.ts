import type { ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  AccessContext,
  AccessRule,
  type AccessRuleMatch,
  AccessRuleModule,
  type AccessRuleModuleOptions,
  AclHelper,
  type Criteria,
} from 'nestjs-access-rules';

/** A rule class from a function. */
export function rule(
  match: AccessRuleMatch,
  process: (criteria: Criteria) => unknown,
  name = 'TestRule',
) {
  class TestRule {
    process(criteria: Criteria) {
      const result = process(criteria);
      return result instanceof Promise ? result.then(() => undefined) : undefined;
    }
  }
  Object.defineProperty(TestRule, 'name', { value: name });
  AccessRule(match)(TestRule);
  return TestRule;
}

/** Starts a Nest app without a server. */
export async function startApp(
  providers: ModuleMetadata['providers'],
  {
    imports = [],
    options,
  }: { imports?: ModuleMetadata['imports']; options?: AccessRuleModuleOptions } = {},
) {
  const module = await Test.createTestingModule({
    imports: [AccessRuleModule.forRoot(options), ...imports],
    providers,
  }).compile();
  await module.init();
  return { module, acl: module.get(AclHelper), context: module.get(AccessContext) };
}

export type TestApp = Awaited<ReturnType<typeof startApp>>;
