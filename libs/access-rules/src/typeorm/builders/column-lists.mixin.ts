import type { EntityMetadata } from 'typeorm';
import type { OpenSelectBuilder, Selection } from '../internals/builder.js';
import { TextCache } from '../sql/text-cache.js';
import type { BuilderClass } from './base.mixin.js';

/** Characters of alias names for which one entity keeps its lists. */
const CACHE_SIZE = 10_000;

/** For a query that makes entities, and for one that gives raw rows. */
type Lists = [TextCache<Selection[]>, TextCache<Selection[]>];

/** Null for an entity with a virtual column, whose SQL may differ from call to call. */
const caches = new WeakMap<EntityMetadata, Lists | null>();

/** Remembers the list of columns that TypeORM writes for an entity that is selected whole. */
export function withRememberedColumns<T extends OpenSelectBuilder>(
  Base: BuilderClass<T>,
): BuilderClass<T> {
  return class extends (Base as BuilderClass<OpenSelectBuilder>) {
    override buildEscapedEntityColumnSelects(alias: string, metadata: EntityMetadata): Selection[] {
      const { selects, queryEntity, disableEscaping: isEscaped } = this.expressionMap;
      const cache =
        isEscaped && isSelectedWhole(alias, selects) && listsOf(metadata)?.[queryEntity ? 0 : 1];
      const known = cache && cache.get(alias);
      if (known) return known;
      const columns = super.buildEscapedEntityColumnSelects(alias, metadata);
      if (!cache || columns.length === 0) return columns;
      const list = columns.map(
        ({ selection, aliasName }) => `${selection} AS ${this.escape(aliasName!)}`,
      );
      return cache.set(alias, [{ selection: list.join(', ') }]);
    }
  } as BuilderClass<OpenSelectBuilder> as BuilderClass<T>;
}

function isSelectedWhole(alias: string, selects: readonly Selection[]): boolean {
  let isSelected = false;
  for (const { selection } of selects) {
    if (selection === alias) isSelected = true;
    else if (selection[alias.length] === '.' && selection.startsWith(alias)) return false;
  }
  return isSelected;
}

function listsOf(metadata: EntityMetadata): Lists | null {
  let lists = caches.get(metadata);
  if (lists === undefined) {
    const isFixed = metadata.columns.every(({ isVirtualProperty }) => !isVirtualProperty);
    lists = isFixed ? [new TextCache(CACHE_SIZE), new TextCache(CACHE_SIZE)] : null;
    caches.set(metadata, lists);
  }
  return lists;
}
