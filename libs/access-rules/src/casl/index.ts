export { CaslAclModule } from './casl-acl.module.js';
export type { CaslAclModuleAsyncOptions, CaslAclModuleOptions } from './casl.options.js';
