export type { IndexedEntity, SearchField, SearchTarget } from '../search/search-target.js';
export { SearchResolver } from '../search/search.resolver.js';
export { type SearchValue, SearchVisitor } from '../search/search.visitor.js';
export type { Where } from './where-options.js';
export { where } from './where.js';
export type {
  AliasExplanation,
  ObjectExplanation,
  QueryExplanation,
  RuleChange,
  RuleExplanation,
} from '../typeorm/explain/explanation.js';
