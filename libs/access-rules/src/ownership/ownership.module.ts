import { type DynamicModule, Module } from '@nestjs/common';
import { AclAccessRule } from './acl.access-rule.js';
import { AvailableOwnerAccessRule } from './available-owner.access-rule.js';
import { ACCESS_LEVEL_PROVIDER, LevelCache } from './level-cache.js';
import { OwnershipModel } from './ownership.model.js';
import {
  assertOwnershipOptions,
  OWNERSHIP_OPTIONS,
  type OwnershipModuleOptions,
} from './ownership.options.js';

/** Adds the rules for `@Owned` entities. Import it once, beside `AccessRuleModule`. */
@Module({})
export class OwnershipModule {
  /**
   * @example
   * OwnershipModule.forRoot({ user: { entity: User }, accessLevels: RoleAccessLevels });
   */
  static forRoot(options: OwnershipModuleOptions): DynamicModule {
    assertOwnershipOptions(options);
    const { accessLevels, imports } = options;
    return {
      module: OwnershipModule,
      imports,
      providers: [
        { provide: OWNERSHIP_OPTIONS, useValue: options },
        ...(imports?.some((module) => exportsOf(module).includes(accessLevels))
          ? []
          : [accessLevels]),
        { provide: ACCESS_LEVEL_PROVIDER, useExisting: accessLevels },
        OwnershipModel,
        LevelCache,
        AclAccessRule,
        AvailableOwnerAccessRule,
      ],
    };
  }
}

/** The tokens that a module or a dynamic module exports. */
function exportsOf(imported: object): unknown[] {
  const { module = imported, exports = [] } = imported as Partial<DynamicModule>;
  const declared = (Reflect.getMetadata('exports', module) ?? []) as unknown[];
  return [...declared, ...exports].map(
    (entry) => (entry as { provide?: unknown }).provide ?? entry,
  );
}
