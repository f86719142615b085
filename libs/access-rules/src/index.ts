export { AccessRuleModule } from './access-rule.module.js';
export type {
  AccessRuleModuleAsyncOptions,
  AccessRuleModuleOptions,
} from './context/access-rule.options.js';

export { AccessContext } from './context/access-context.js';
export type { AccessUser } from './context/access-user.js';
export { AsSystem } from './context/as-system.decorator.js';
export type { UserSource } from './context/scope.js';

export { AccessDeniedError } from './errors/access-denied.error.js';
export { AccessRuleError } from './errors/access-rule.error.js';

export { AccessDenied } from './expression/access-denied.js';
export { AccessGranted } from './expression/access-granted.js';
export { Association } from './expression/association.js';
export {
  Comparison,
  type ComparisonOperator,
  type TextComparison,
  type TextOperator,
} from './expression/comparison.js';
export { CompositeExpression } from './expression/composite-expression.js';
export type { EntityClass, EntityReference } from './expression/entity-class.js';
export { Exists } from './expression/exists.js';
export type { Expression } from './expression/expression.js';
export { Negation } from './expression/negation.js';
export { Now } from './expression/now.js';
export { NullComparison } from './expression/null-comparison.js';
export { Path } from './expression/path.js';
export { Previous } from './expression/previous.js';
export { Related } from './expression/related.js';
export { Subquery } from './expression/subquery.js';
export { Value } from './expression/value.js';
export { Visitor } from './expression/visitor.js';
export { WithinTree } from './expression/within-tree.js';

export { AccessRule } from './rule/access-rule.decorator.js';
export { AccessRuleExecutor } from './rule/access-rule.executor.js';
export type { AccessRuleInterface, OwnerFields } from './rule/access-rule.interface.js';
export { Criteria, type FieldRestriction } from './rule/criteria.js';
export type { AccessRuleMatch } from './rule/rule-match.js';
export type { Where } from './rule/where/where-options.js';
export { where } from './rule/where/where.js';

export type { AclOptions } from './typeorm/conditions/acl-options.js';
export { AclHelper } from './typeorm/acl.helper.js';
export {
  AuthorizationChecker,
  type CheckOptions,
} from './typeorm/checker/authorization-checker.js';
export {
  getProtectedRepositoryToken,
  InjectProtectedRepository,
} from './typeorm/inject-protected-repository.js';

export type {
  AliasExplanation,
  ObjectExplanation,
  QueryExplanation,
  RuleChange,
  RuleExplanation,
} from './typeorm/explain/explanation.js';

export type { IndexedEntity, SearchField, SearchTarget } from './search/search-target.js';
export { SearchResolver } from './search/search.resolver.js';
export { type SearchValue, SearchVisitor } from './search/search.visitor.js';

export * from './ownership/index.js';
