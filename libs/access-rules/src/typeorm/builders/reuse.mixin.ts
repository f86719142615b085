import type { EntityMetadata, QueryRunner } from 'typeorm';
import { dialectOf } from '../internals/dialect-of.js';
import {
  dataSourceOf,
  type ExpressionMap,
  type LoadedEntities,
  type OpenSelectBuilder,
  type Selection,
} from '../internals/builder.js';
import { pageNames, Parameters } from '../conditions/parameters.js';
import type { Feedback } from '../conditions/protection.js';
import { findGuard } from '../read/guard.js';
import { TextCache } from '../../sql/text-cache.js';
import type { BuilderClass } from './base.mixin.js';

/** Characters of alias names for which one entity keeps its lists. */
const CACHE_SIZE = 10_000;

/** For a query that makes entities, and for one that gives raw rows. */
type Lists = [TextCache<Selection[]>, TextCache<Selection[]>];

/** Null for an entity with a virtual column, whose SQL may differ from call to call. */
const caches = new WeakMap<EntityMetadata, Lists | null>();

/** Up to 1,000 keys, as TypeORM writes those of a page into its second query. */
const PAGE_KEYS = / IN \((\d+(?:, \d+){0,999})\)$/;

/** Lets a select reuse the work that earlier ones did on the same SQL. */
export function withReusedWork<T extends OpenSelectBuilder>(
  Base: BuilderClass<T>,
): BuilderClass<T> {
  return class extends (Base as BuilderClass<OpenSelectBuilder>) {
    /** Binds a page's keys, which would make the text of every page a new one. */
    override mergeExpressionMap(members: Partial<ExpressionMap>): this {
      const condition = members.extraAppendedAndWhereCondition ?? '';
      const keys = PAGE_KEYS.exec(condition);
      if (!keys || Object.keys(members).length > 1) return super.mergeExpressionMap(members);
      const parameters = new Parameters(pageNames());
      const extraAppendedAndWhereCondition = dialectOf(dataSourceOf(this)).inList(
        condition.slice(0, keys.index),
        JSON.parse(`[${keys[1]}]`) as number[],
        false,
        parameters.bind,
      );
      parameters.copyTo(this.expressionMap.parameters);
      return super.mergeExpressionMap({ extraAppendedAndWhereCondition });
    }

    /** Tells the walker of a page, whose limit and order TypeORM keeps out of the select's SQL. */
    override executeEntitiesAndRawResults(runner: QueryRunner): Promise<LoadedEntities> {
      const map = this.expressionMap;
      const feedback = feedbackOf(this);
      if (feedback && map.take && map.joinAttributes.length > 0) {
        feedback.page = { take: map.take, skip: map.skip ?? 0, orderBys: map.allOrderBys };
      }
      return super.executeEntitiesAndRawResults(runner);
    }

    /** Lets the library learn from the rows which form suits this statement. */
    override loadRawResults(runner: QueryRunner): Promise<unknown[]> {
      // TypeORM asks for the SQL before it first waits.
      const loading = super.loadRawResults(runner);
      const feedback = feedbackOf(this);
      const learn = feedback?.learn;
      if (!learn) return loading;
      feedback.learn = undefined;
      return loading.then((rows) => learn(rows, runner)?.then(() => rows) ?? rows);
    }

    /** Remembers the list of columns of an entity that is selected whole. */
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

function feedbackOf(builder: object): Feedback | undefined {
  return findGuard(builder)?.protections[0]?.feedback;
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
