export { AccessLevel, type AccessLevelProvider } from './access-level.js';
export { accessLevelsByRole, type RoleGrant } from './access-levels-by-role.js';
export { AclAccessRule } from './acl.access-rule.js';
export { AvailableOwnerAccessRule } from './available-owner.access-rule.js';
export { Owned, type OwnedOptions } from './owned.decorator.js';
export { OwnershipModule } from './ownership.module.js';
export type { OwnershipModuleOptions } from './ownership.options.js';
