export { OramaAclHelper } from './orama-acl.helper.js';
export { OramaAclModule } from './orama-acl.module.js';
export type { OramaTarget } from './orama-target.js';
